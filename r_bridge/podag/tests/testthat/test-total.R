skip_without_python()
d <- paper_data()
fit <- podag(y2 ~ y1 + x2 ~ x1, d)

test_that("a total effect is that of lm() on the adjustment set, and mediation splits it", {
  set <- adjustment_set(fit, "y1", "y2")
  expect_setequal(set, c("x1", "x2"))
  total <- total_effect(fit, "y1", "y2")
  expect_equal(total$estimate, coef(lm(y2 ~ y1 + x1 + x2, d))[["y1"]])
  expect_identical(total$adjusted_for, list(set))
  expect_identical(adjustment_set(fit, "x1", "y2"), character())

  parts <- mediation(fit, "x1", "y2", mediators = "y1")
  expect_equal(parts$path, c("total", "direct", "indirect", "through y1"))
  expect_equal(parts$estimate[1], sum(parts$estimate[2:3]))
  expect_refused(adjustment_set(podag(paper_spec, d), "x1", "y2"), "leaves x1 -- x2 open")
})

test_that("a released fit has total effects too", {
  old <- readRDS(test_path("released.rds"))$fit
  expect_equal(mediation(old, "dose", "y")$estimate[1], total_effect(old, "dose", "y")$estimate)
})
