test_that("a hidden cause is named, and instruments give the effect", {
  skip_if_not(podag_available())
  set.seed(1)
  rows <- data.frame(grant = rnorm(3000), distance = rnorm(3000))
  ability <- rnorm(3000)
  rows$school <- 0.8 * rows$grant - 0.6 * rows$distance + ability + rnorm(3000)
  rows$wage <- 0.5 * rows$school + ability + rnorm(3000)
  fit <- podag(wage ~ school ~ grant + distance, rows, confounding = TRUE)
  fit <- unserialize(serialize(fit, NULL))
  expect_identical(c(fit$confounded$source, fit$confounded$target), c("school", "wage"))
  expect_identical(fit$edges$instrumented, c(FALSE, FALSE, TRUE))
  if (requireNamespace("igraph", quietly = TRUE)) {
    graph <- igraph::as.igraph(fit)
    expect_identical(igraph::graph_attr(graph, "confounded"), fit$confounded)
    expect_identical(igraph::edge_attr(graph, "instrumented"), fit$edges$instrumented)
  }
  why <- explain_edge(fit, "school", "wage")
  expect_identical(c(why$verdict, unlist(why$instruments)), c("holds", "distance", "grant"))

  effect <- total_effect(fit, "school", "wage")
  expect_equal(effect$estimate, unname(coef(lm(rows$wage ~ fitted(lm(school ~ grant + distance, rows))))[2]))
  expect_identical(effect$instruments, list(c("distance", "grant")))
  expect_error(adjustment_set(fit, "school", "wage"), "No set of covariates", class = "podag_error")

  rows[c("grant", "distance")] <- rnorm(6000)
  expect_warning(weak <- total_effect(fit, "school", "wage", rows), "too weak", class = "podag_warning")
  expect_identical(c(weak$conf_low, weak$conf_high), c(-Inf, Inf))
  expect_identical(nrow(podag(distance ~ grant, rows, confounding = TRUE)$confounded), 0L)
})
