skip_without_python <- function() {
  skip_if_not(podag_available(), "the Python package podag_stats is not installed")
}

# The paper's four-node example.
paper_data <- function(n = 400, seed = 1) {
  set.seed(seed)
  x1 <- rnorm(n)
  x2 <- x1 + rnorm(n)
  y1 <- x1 + rnorm(n)
  data.frame(x1, x2, y1, y2 = x2 + y1 + rnorm(n))
}
paper_spec <- y1 + y2 ~ x1 + x2
paper_edges <- c("x1 -- x2", "x1 -> y1", "x2 -> y2", "y1 -> y2")

edges_of <- function(fit) {
  paste(fit$edges$source, ifelse(fit$edges$directed, "->", "--"), fit$edges$target)
}

expect_refused <- function(code, text) {
  expect_error(code, text, fixed = TRUE, class = "podag_error")
}

# Run lines of R in a new session, and return what they print.
in_new_session <- function(lines) {
  script <- tempfile(fileext = ".R")
  writeLines(c(paste0(".libPaths(", deparse1(.libPaths()), ")"), "library(podag)", lines), script)
  system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE, stderr = TRUE)
}

# Fit with the warnings kept, for data that is meant to raise some.
quietly <- function(code) suppressWarnings(code, classes = "podag_warning")
