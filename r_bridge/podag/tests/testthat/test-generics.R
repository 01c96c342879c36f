skip_without_python()
d <- paper_data()
fit <- podag(paper_spec, d)

test_that("subset is evaluated in the data, and NA leaves a row out", {
  least <- -1
  expected <- podag(paper_spec, d[which(d$x1 > least)[-1], ])
  first <- which(d$x1 > least)[1]
  part <- podag(paper_spec, transform(d, z = replace(x1, first, NA)), subset = z > least)
  expect_equal(model.frame(part), model.frame(expected))
  expect_equal(nobs(podag_naive(paper_spec, d, subset = 1:300)$h0), 300)
  for (rows in list(c(TRUE, FALSE), 401, "nobody", c(0, 1, 1))) expect_refused(podag(paper_spec, d, subset = rows), "subset must")
})

test_that("update() fills in dots, on any number of sides", {
  changed <- function(old, new) deparse(updated_formula(old, new))
  expect_equal(changed(y ~ m ~ x, . + w ~ . + z), "y + w ~ m ~ x + z")
  expect_equal(changed(y ~ m ~ x | u, . ~ . + k ~ . + z), "y ~ m + k ~ x + z | u")
  expect_equal(changed(~ a + b, ~ . - b), "~a + b - b")
  expect_named(update(fit, . ~ . - x2)$layers, c("x1", "y1", "y2"))
  expect_named(update(podag(list("x1", "y1"), d), formula. = . + y2 ~ .)$layers, c("x1", "y1", "y2"))
  expect_equal(update(update(fit, alpha = 0.002), alpha = NULL)$settings, fit$settings)
})

test_that("no rows are left in a fit once its data is removed", {
  fit_by_value <- function(rows) do.call(podag, list(y1 ~ x1, rows, adjust = ~x2, subset = rows$x1 > -2))
  shared <- fit_by_value(transform(d, site = rep(c("Ashford", "Bexley"), 200)))
  expect_equal(update(shared, alpha = 0.002)$data, shared$data)
  shared$data <- NULL
  bytes <- serialize(shared, NULL)
  expect_length(grepRaw(writeBin(d$y1[1], raw(), endian = "big"), bytes, fixed = TRUE), 0)
  expect_length(grepRaw("Ashford", bytes, fixed = TRUE), 0)
})

test_that("the usual methods answer as they do for lm()", {
  holed <- transform(d, x1 = replace(x1, 1:5, NA))
  one <- podag(y1 ~ x1, holed, missing = "drop")
  model <- lm(y1 ~ x1, holed)
  expect_equal(nobs(one), nobs(model))
  expect_equal(model.frame(one), model.frame(model)[c("x1", "y1")])
  expect_equal(confint(one, "x1 -> y1", 0.9), `rownames<-`(confint(model, "x1", 0.9), "x1 -> y1"))
  expect_equal(deparse(formula(podag(c(x1 = 1, y1 = 2, x2 = NA), d))), "y1 ~ x1 | x2")
  expect_refused(residuals(one), "not one regression")
  expect_refused(fitted(one), "not one regression")
  skip_if_not_installed("generics")
  expect_equal(generics::tidy(one)[c("term", "std.error")], data.frame(term = "x1 -> y1", std.error = sqrt(vcov(model)[2, 2])))
  expect_equal(generics::glance(fit)[c("nobs", "n_edges")], data.frame(nobs = 400, n_edges = 4))
})

test_that("a summary is text that also has the edges", {
  expect_type(summary(fit), "character")
  expect_identical(capture.output(writeLines(summary(fit))), capture.output(summary(fit)))
  expect_identical(summary(fit)$edges, as.data.frame(fit))
})
