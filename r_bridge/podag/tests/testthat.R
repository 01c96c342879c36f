library(testthat)
library(podag)

results <- as.data.frame(test_check("podag"))
if (Sys.getenv("PODAG_REQUIRE_R") == "1" && any(results$skipped)) {
  stop("PODAG_REQUIRE_R=1 allows no skipped test: ", toString(results$test[results$skipped]))
}
