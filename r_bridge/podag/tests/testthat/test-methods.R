skip_without_python()
d <- paper_data()
fit <- podag(paper_spec, d)

test_that("a fit prints, summarises and becomes a data frame", {
  expect_output(print(fit), "4 edges among 4 variables.*x1 -- x2.*y1 -> y2")
  expect_output(print(fit, n = 1), "and 3 more")
  expect_output(print(summary(fit)), "Layers, earliest first")
  columns <- c("source", "target", "directed", "source_layer", "target_layer", "p_value", "strength", "q_value")
  expect_named(as.data.frame(fit), columns)
  expect_setequal(fit$screening$s1$y2, c("x2", "y1"))
})

test_that("effects are those of lm(), and know whether the rows are new", {
  new <- paper_data(seed = 2)
  table <- effects(fit, new, level = 0.9)
  expect_false(any(table$optimistic))
  expect_equal(table$conf_low[table$target == "y2"], unname(confint(lm(y2 ~ x2 + y1, new), level = 0.9)[-1, 1]))
  expect_true(all(effects(fit)$optimistic, effects(fit, d[400:1, ])$optimistic))
  expect_equal(coef(fit)[["x1 -> y1"]], coef(lm(y1 ~ x1, d))[["x1"]])
  expect_true(all(c("x1 -- x2", "x2 -- x1") %in% names(coef(fit))))
  expect_refused(coef(fit, newdata = new), "newdata")
})

test_that("a fit without its rows asks for them", {
  fit$data <- NULL
  expect_refused(effects(fit), "effects(fit, data = ...)")
  expect_equal(nrow(effects(fit, d)), 5)
})

test_that("stability repeats the fit, with a regressor or an oracle too", {
  table <- stability(fit, 10)
  expect_equal(table$frequency[table$in_fit], rep(1, 4))
  expect_identical(stability(fit, 10, n_jobs = 2), table)
  linear <- reticulate::import("sklearn.linear_model")$LinearRegression()
  for (test in list(test_gcm(linear), test_oracle(c("x1", "y1")))) {
    expect_equal(stability(podag(y1 ~ x1, d, test = test), 2)$frequency, 1)
  }
})

test_that("explanations tell an empty separating set from none", {
  expect_null(explain_edge(fit, "x1", "y1")$separating_set)
  expect_output(print(explain_edge(fit, "x1", "y1")), "is an edge")
  expect_identical(explain_edge(podag_pc(paper_spec, d), "x2", "y1")$separating_set, "x1")
  collider <- podag_pc(~., NULL, test = test_oracle(list(c("a", "c"), c("b", "c"))))
  expect_identical(explain_edge(collider, "a", "b")$separating_set, character())
})

test_that("the tests match their definitions", {
  r <- cor(resid(lm(x2 ~ x1, d)), resid(lm(y1 ~ x1, d)))
  result <- ci_test(d, "x2", "y1", given = "x1")
  expect_s3_class(result, "htest")
  expect_equal(result$p.value, 2 * pnorm(-abs(atanh(r)) * sqrt(400 - 4)))
  expect_equal(ci_test(d, "x2", "y1", "x1", "f", "gaussian")$p.value, anova(lm(y1 ~ x1 + x2, d))["x2", "Pr(>F)"])

  centred <- function(x) scale(t(scale(as.matrix(dist(x)), scale = FALSE)), scale = FALSE)
  expect_equal(podag_cdcov(d[1:2], d$y1), mean(centred(d[1:2]) * centred(d$y1)))
  expect_equal(podag_cdcov(d$x1, d$y1, d[c(2, 4)], c(1e6, 1e6)), podag_cdcov(d$x1, d$y1, d$x2, 1e6))
})

test_that("one arrow points the right way in every form", {
  arrow <- podag(y1 ~ x1, d)
  expect_identical(as.matrix(arrow)[cbind(c("x1", "y1"), c("y1", "x1"))], c(TRUE, FALSE))
  expect_identical(as_amat(arrow)[cbind(c("x1", "y1"), c("y1", "x1"))], c(0, 1))
  skip_if_not_installed("igraph")
  expect_equal(igraph::as_edgelist(igraph::as.igraph(arrow)), cbind("x1", "y1"))
  graph <- igraph::as.igraph(fit)
  expect_equal(igraph::as_adjacency_matrix(graph, sparse = FALSE) == 1, as.matrix(fit))
  expect_equal(c(igraph::V(graph)$layer, sum(!igraph::E(graph)$directed)), c(1, 1, 2, 2, 2))
})

test_that("a graph with no edges has every view", {
  empty <- podag(y ~ x, data.frame(x = d$x1, y = paper_data(seed = 2)$x1))
  expect_identical(as.data.frame(empty), as.data.frame(fit)[0, ])
  expect_output(print(empty), "0 edges")
  expect_length(coef(empty), 0)
  expect_false(any(as.matrix(empty)))
  file <- tempfile(fileext = ".png")
  plot(empty, effects = effects(empty), stability = stability(empty, 2), file = file)
  expect_true(file.exists(file))
  skip_if_not_installed("igraph")
  expect_equal(igraph::vcount(igraph::as.igraph(empty)), 2)
})

test_that("plots go to the current device, or to a file", {
  file <- tempfile(fileext = ".pdf")
  pdf(file, compress = FALSE)
  margins <- par("mar")
  plot(fit, effects = effects(fit), stability = stability(fit, 2))
  plot(fit, "y1", kind = "matrix", truth = list(c("x1", "y1")))
  plot_effects(fit)
  plot_effects(podag(paper_spec, d, model = "additive"), variables = "y2")
  expect_equal(par("mar"), margins)
  dev.off()
  expect_length(grep("/Im[0-9]+ Do", readLines(file, warn = FALSE), useBytes = TRUE), 4)

  plot(fit, file = file <- tempfile(fileext = ".svg"))
  expect_match(readLines(file), "<svg", all = FALSE)
  plot_effects(fit, file = file, scale = "standardized", labels = c(x1 = "Dose"))
  expect_match(readLines(file), "Standardised difference", all = FALSE)
  expect_match(readLines(file), "Dose", all = FALSE)
  expect_refused(plot(fit, file = tempfile()), "format")
  expect_refused(plot(fit, file = file.path(tempfile(), "a.png")), "Cannot write")
})

test_that("a saved fit prints without Python, and does everything else in a new session", {
  linear <- reticulate::import("sklearn.linear_model")$LinearRegression()
  file <- tempfile()
  saveRDS(list(fit, podag(y1 ~ x1, d, test = test_gcm(linear))), file)
  output <- in_new_session(c(
    sprintf("fits <- readRDS(%s); fit <- fits[[1]]", deparse(file)),
    "print(fit); summary(fit); as.data.frame(fit); as_amat(fit)",
    "cat('Python started:', reticulate::py_available(), '\\n')",
    "pdf(NULL); plot(fit)",
    "again <- list(effects(fit), stability(fit, 3), explain_edge(fit, 'x1', 'y2'), coef(fits[[2]]))",
    "try(stability(fits[[2]]))",
    sprintf("saveRDS(again, %s)", deparse(file))
  ))
  expect_match(output, "Python started: FALSE", all = FALSE)
  expect_match(output, "Fit again", all = FALSE)
  expected <- list(effects(fit), stability(fit, 3), explain_edge(fit, "x1", "y2"), coef(fit)["x1 -> y1"])
  expect_equal(readRDS(file), expected)
})
