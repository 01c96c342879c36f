skip_without_python()
d <- paper_data()

test_that("every form of spec and data finds the paper's graph", {
  specs <- list(
    paper_spec, "y1 + y2 ~ x1 + x2", starts_with("y") ~ ., matches("^y\\d$") ~ contains("x"),
    list(c("x1", "x2"), c("y1", "y2")), list(first = factor(c("x1", "x2")), then = c("y1", "y2")),
    c(x1 = 2010, x2 = 2010, y1 = 2020, y2 = 2020), list(x1 = 1L, x2 = 1L, y1 = 2L, y2 = 2L),
    ordered(c(x1 = "before", x2 = "before", y1 = "after", y2 = "after"), c("before", "after"))
  )
  for (spec in specs) expect_equal(edges_of(podag(spec, d)), paper_edges)
  expect_equal(edges_of(podag(paper_spec, as.matrix(d))), paper_edges)
  expect_equal(edges_of(podag(V3 + V4 ~ ., unname(as.matrix(d))))[4], "V3 -> V4")
  skip_if_not_installed("tibble")
  expect_equal(podag(paper_spec, tibble::as_tibble(d))$data, d)
})

test_that("several layers, one layer and unordered variables keep their numbers", {
  expect_equal(podag(y2 ~ y1 ~ x1 | x2, d)$layers, c(x1 = 1, x2 = NA, y1 = 2, y2 = 3))
  expect_equal(podag(c(y2 = 2L, x1 = 1L, x2 = NA), d)$layers, c(x1 = 1, x2 = NA, y2 = 2))
  expect_equal(podag(list("x1", "y1"), d)$layers, c(x1 = 1, y1 = 2))
  expect_equal(podag(~ . - y2, d)$layers, c(x1 = 1, x2 = 1, y1 = 1))
})

test_that("a long formula and awkward names survive deparse", {
  odd <- c("a  b", "MF(ALPHA)1", "tick`slash\\", "caf\u00e9", "100000", "line\nbreak", "if", "\"q\"")
  set.seed(1)
  wide <- as.data.frame(matrix(rnorm(30 * 1200), 30))
  names(wide)[seq_along(odd)] <- odd
  terms <- Reduce(function(a, b) call("+", a, b), lapply(names(wide)[-1200], as.name))
  fit <- podag(eval(call("~", quote(V1200), terms)), wide, within = FALSE, progress = FALSE)
  expect_identical(names(fit$layers), names(wide))
})

test_that("a formula is never evaluated", {
  touched <- tempfile()
  expect_refused(podag(eval(bquote(y1 ~ file.create(.(touched)))), d), "cannot compute")
  expect_false(file.exists(touched))
})

test_that("every model, screen and test runs with its options", {
  screens <- list(
    "Forward(alpha=0.2)" = screen_forward(0.2), "PartialCorrelation(alpha=0.3)" = screen_pcor(0.3),
    "count=3" = screen_sis(count = 3), "Lasso(penalty='bic', max_iter=500)" = screen_lasso("bic", 500),
    "GroupLasso(penalty=0.01" = screen_group_lasso(0.01)
  )
  for (text in names(screens)) {
    fit <- podag(paper_spec, d, screen = screens[[text]])
    expect_match(fit$settings$screen, text, fixed = TRUE)
    expect_equal(edges_of(fit), paper_edges)
  }
  for (model in c("copula", "additive")) {
    fit <- podag(paper_spec, d, model = model, n_jobs = 2L)
    expect_equal(c(fit$settings$model, edges_of(fit)), c(model, paper_edges))
  }
  expect_equal(edges_of(podag(paper_spec, d, search = "score")), paper_edges)
  expect_equal(edges_of(podag(paper_spec, d, test = test_gcm(), max_depth = Inf)), paper_edges)
  fit <- podag(y1 ~ x1, d[1:100, ], test = test_cdcov(n_resamples = 99))
  expect_equal(edges_of(fit), "x1 -> y1")
  expect_match(fit$settings$test, "n_resamples=99")
})

test_that("the oracle takes pairs, a table or a matrix", {
  pairs <- list(c("a", "c"), c("b", "c"))
  fit <- podag(~., NULL, test = test_oracle(pairs))
  expect_equal(edges_of(fit), c("a -> c", "b -> c"))
  for (dag in list(as.matrix(fit), as.data.frame(fit), do.call(rbind, pairs))) {
    expect_equal(edges_of(podag_pc(~., NULL, test = test_oracle(dag))), edges_of(fit))
  }
  expect_equal(edges_of(podag(b ~ a, NULL, test = test_oracle(c("a", "b")))), "a -> b")
})

test_that("the baselines make the false edges that the paper describes", {
  graphs <- podag_naive(paper_spec, d)
  expect_true("x1 -> y2" %in% edges_of(graphs$h0))
  expect_true("x2 -> y1" %in% edges_of(graphs$h_minus_j))
  expect_equal(edges_of(graphs$intersection), paper_edges[2:3])
  expect_identical(graphs$h0$call[[1]], quote(podag_naive))
  expect_equal(edges_of(podag_pc(paper_spec, d)), paper_edges)
})

test_that("required and forbidden edges keep their direction in every form", {
  forms <- list(c("x2", "x1"), list(c("x2", "x1")), cbind("x2", "x1"), data.frame(target = "x1", source = "x2"))
  for (pairs in forms) {
    expect_true("x2 -> x1" %in% edges_of(podag(paper_spec, d, required = pairs)))
    expect_true("x1 -> x2" %in% edges_of(podag(paper_spec, d, forbidden = pairs)))
  }
})

test_that("update() refits, and set.seed() decides a NULL seed", {
  expect_equal(update(podag(paper_spec, d), alpha = 0.002)$settings$alpha, 0.002)
  seeds <- sapply(c(1, 1, 2), function(seed) {
    set.seed(seed)
    podag(paper_spec, d, random_state = NULL)$settings$random_state
  })
  expect_equal(duplicated(seeds), c(FALSE, TRUE, FALSE))
})

test_that("errors and warnings are classed conditions with no traceback", {
  error <- expect_error(podag(y1 ~ x3, d), class = "podag_error")
  expect_match(conditionMessage(error), "^'x3' is not a column.*\n    y1 ~ x3\n         \\^\\^$")
  expect_null(conditionCall(error))
  expect_warning(fit <- podag(y1 ~ ., cbind(d, twin = d$x1 * 2)), "copies", class = "podag_warning")
  expect_equal(fit$copies, list(twin = "x1"))
  expect_output(print(fit), "Cautions: ")

  expect_refused(podag(paper_spec), "only in the data")
  expect_refused(podag(paper_spec, d, required = y1 ~ x1), "not a formula")
  expect_refused(podag(d, paper_spec), "come first")
  expect_refused(podag(c("x1", "y1"), d), "spec must be")
  expect_refused(podag(list(1:2, 3:4), d), "names of columns")
  expect_refused(podag(paper_spec, "d.csv"), "must be a data frame")
  expect_refused(podag(paper_spec, d[0, ]), "0 rows")
  expect_refused(podag(paper_spec, d, within = NA), "other than NA")
  expect_refused(podag(paper_spec, d, n_jobs = 2.5), "whole number")
  expect_refused(podag(paper_spec, d, screen = screen_lasso), "is a function")
  expect_refused(podag(paper_spec, d, screen = screen_lasso("aicc")), "penalty")
})
