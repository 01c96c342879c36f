# released.rds was written by podag 0.1.0, from simulated data. Never regenerate it. It holds a fit with two factors,
# an ordered factor and numbers written as text; the same fit without its rows; its answers; and the signatures.
released <- readRDS(test_path("released.rds"))

test_that("the released functions keep their arguments, in order and with their defaults", {
  expect_gt(length(released$formals), 20)
  for (name in names(released$formals)) {
    before <- released$formals[[name]]
    now <- as.list(formals(get(name, asNamespace("podag"))))
    expect_equal("..." %in% names(now), "..." %in% names(before), label = name)
    before <- before[names(before) != "..."]
    expect_identical(now[seq_along(before)], before, label = name)
  }
  expect_true(all(grep(".", names(released$formals), fixed = TRUE, invert = TRUE, value = TRUE) %in% getNamespaceExports("podag")))
})

skip_without_python()
rows <- released$fit$data

test_that("a released fit opens whole, with or without its rows", {
  for (fit in released[c("fit", "without_data")]) {
    given <- if (is.null(fit$data)) rows
    expect_output(print(fit), "5 edges among 6 variables")
    expect_output(print(summary(fit)), "Layers, earliest first")
    expect_equal(summary(fit)$edges, fit$edges)
    expect_equal(as_amat(fit), released$amat)
    same <- c("source", "target", "source_level", "estimate", "std_error", "optimistic")
    expect_equal(effects(fit, given)[same], released$effects[same])
    expect_equal(stability(fit, 5, data = given), released$stability)
    expect_true(explain_edge(fit, "site", "marker")$is_edge)
    expect_equal(unname(confint(fit, data = given)[, 1]), released$effects$conf_low)
    expect_equal(formula(fit), y ~ marker ~ site + dose + age + code, ignore_attr = TRUE)
    expect_equal(nobs(fit), 120)
    expect_type(check_fit(fit, given)$ok, "logical")
    plot(fit, effects = released$effects, main = "Released", file = file <- tempfile(fileext = ".png"))
    expect_true(file.exists(file))
  }
  expect_equal(model.frame(released$fit), rows)
})

test_that("a released fit codes new rows as it did its own", {
  ends <- droplevels(rows[rows$dose %in% c("none", "high"), ])
  expected <- coef(lm(marker ~ site + I(3 * (dose == "high")), ends))[[4]]
  expect_equal(coef(released$fit, data = ends)[["dose -> marker"]], expected)
  expect_warning(effects(released$without_data, ends), "saved without the levels", class = "podag_warning")
})
