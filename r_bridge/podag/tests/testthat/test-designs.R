test_that("start-stop rows give coxph's hazard ratio", {
  skip_if_not(podag_available())
  skip_if_not_installed("survival")
  heart <- survival::heart
  fit <- podag(Surv(start, stop, event) ~ age, heart, required = c("age", "Surv(start, stop, event)"))
  theirs <- survival::coxph(survival::Surv(start, stop, event) ~ age, heart)
  expect_equal(unname(coef(fit)), unname(coef(theirs)), tolerance = 1e-5)
})

test_that("imputation keeps the rows that deletion would bias", {
  skip_if_not(podag_available())
  set.seed(1)
  rows <- data.frame(x = rnorm(2000), z = rnorm(2000))
  rows$y <- rows$x + rows$z + rnorm(2000)
  rows$z[rows$y + rnorm(2000) > 1] <- NA
  expect_error(podag(y ~ x + z, rows), 'missing = "impute"', fixed = TRUE, class = "podag_error")
  expect_warning(dropped <- podag(y ~ x + z, rows, missing = "drop"), "Missingness depends", class = "podag_warning")
  fit <- unserialize(serialize(podag(y ~ x + z, rows, missing = "impute"), NULL))
  expect_identical(c(nrow(dropped$edges), nrow(fit$edges), nobs(fit)), c(3L, 2L, 2000L))
  found <- effects(fit)
  expect_equal(found$estimate, c(1, 1), tolerance = 0.08)
  expect_true(all(found$fmi > 0.05 & found$fmi < 0.5))
})
