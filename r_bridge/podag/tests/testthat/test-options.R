skip_without_python()
d <- paper_data()

test_that("any partial order can be formulas, their text or a graph", {
  specs <- list(list(y1 ~ x1, y2 ~ y1 + x2), "y1 ~ x1; y2 ~ y1 + x2", c("y1 ~ x1", "y2 ~ y1 + x2"))
  fits <- lapply(specs, podag, d)
  for (fit in fits) {
    expect_setequal(edges_of(fit), paper_edges)
    expect_equal(formula(fit), specs[[1]], ignore_attr = TRUE)
  }
  skip_if_not_installed("igraph")
  graph <- igraph::make_graph(c("x1", "y1", "y1", "y2", "x2", "y2"))
  expect_identical(podag(graph, d)$json, fits[[1]]$json)
  expect_refused(formula(podag(graph, d)), "no one formula")
  expect_refused(podag(igraph::make_graph(c("x1", "y1"), directed = FALSE), d), "undirected")
})

test_that("a list's names, a title and labels reach the figure as text", {
  fit <- podag(list(Baseline = c("x1", "x2"), c("y1", "y2")), d)
  drawn <- function(...) {
    plot(fit, ..., file = file <- tempfile(fileext = ".svg"))
    paste(readLines(file), collapse = "")
  }
  expect_match(drawn(main = "In $ and $", labels = c(x1 = "Age")), "^(?=.*Baseline)(?=.*In \\$ and \\$)(?=.*Age)", perl = TRUE)
  expect_match(drawn(layer_names = c("2" = "Later"), highlight = c("x1", "y2"), layout = podag(y1 ~ x1, d)), "Later")
  expect_match(drawn(fold = c("x1", "x2")), "are folded")
  expect_false(grepl("are folded", drawn(fold = FALSE)))
  plot_effects(fit, per = c(x1 = 5), file = steps <- tempfile(fileext = ".svg"))
  expect_match(readLines(steps), "x1, per 5 units", all = FALSE)
  expect_refused(drawn(layer_names = "One"), 'c("1" = "Baseline")')
  pdf(file <- tempfile(), compress = FALSE)
  plot(fit, main = "Cohort")
  dev.off()
  expect_match(readLines(file, warn = FALSE), "Cohor", all = FALSE, useBytes = TRUE)
})

test_that("tables are matched on their row names, or on a column of sample names", {
  ids <- paste0("s", 1:400)
  whole <- podag(paper_spec, `row.names<-`(d, ids)[-(1:3), ])
  expect_warning(fit <- podag(paper_spec, list(`row.names<-`(d[1:2], ids), as.matrix(whole$data[397:1, 3:4]))), "3 samples")
  expect_equal(fit[c("edges", "data")], whole[c("edges", "data")])
  for (id in list(ids, 1000 + 1:400)) {
    shuffled <- `row.names<-`(cbind(id, d[3:4])[400:1, ], NULL)
    expect_equal(coef(quietly(podag(y1 + y2 ~ ., list(cbind(id, d[1:2])[-(1:3), ], shuffled)))), coef(whole))
  }
  expect_equal(coef(quietly(podag(paper_spec, list(d[400:4, 1:2], d[3:4])))), coef(whole))
  expect_warning(podag(paper_spec, list(d[1:2], d[3:4])), "in the order in which they stand")
  expect_refused(podag(paper_spec, list(d[1:2], d[1:9, 3:4])), "the row names of each")
})

test_that("terms and adjust keep their columns, and give the effects of lm()", {
  more <- data.frame(plate = rep(1:4, 100), size = exp(d$x1), x2 = d$x2, y1 = d$y1 + rep(c(0, 1, 0, 2), 100))
  expected <- coef(lm(y1 ~ log(size) + x2 + factor(plate), more))[[2]]
  for (adjust in list(~ x2 + factor(plate), c("x2", "factor(plate)"))) {
    fit <- podag(y1 ~ log(size), more, adjust = adjust)
    expect_equal(coef(fit), c("log(size) -> y1" = expected))
    expect_named(fit$data, c("size", "y1", "x2", "plate"))
  }
  expect_equal(unlist(fit$columns["log(size)", c("column", "function")], use.names = FALSE), c("size", "log"))
})

test_that("the check sees an unused identifier, and its remedy can be typed", {
  set.seed(4)
  visits <- data.frame(id = rep(1:60, each = 8), matrix(rnorm(60 * 5), 60)[rep(1:60, each = 8), ] + rnorm(2400, sd = 0.5))
  visits <- visits[sample(480), ]
  expect_warning(fit <- podag(~ . - id, visits), 'groups = "id".*check_fit\\(fit\\)', class = "podag_warning")
  check <- check_fit(fit)
  expect_false(check$ok)
  expect_match(check$table["dependent rows", "remedy"], '? If so, use groups = "id".', fixed = TRUE)
  expect_output(print(check), "FAILED +dependent rows")
  expect_named(check$failures, c("source", "target", "given", "p_value", "partial_correlation", "touches"))
  mended <- update(fit, groups = ~id)
  expect_true(check_fit(mended)$table["dependent rows", "ok"])
  expect_lt(nrow(mended$edges), nrow(fit$edges))
})

test_that("hidden factors come back under the samples' names", {
  set.seed(5)
  factor <- rnorm(150)
  genes <- matrix(rnorm(150 * 30) + factor, 150, dimnames = list(paste0("s", 1:150), paste0("g", 1:30)))
  fit <- podag(~., genes, hidden = "auto", subset = -1)
  expect_equal(row.names(fit$hidden), rownames(genes)[-1])
  expect_gt(abs(cor(fit$hidden$factor1, factor[-1])), 0.9)
})

test_that("robust, fdr and the new screens and test reach Python, and the summary speaks R", {
  fit <- podag_pc(paper_spec, d, robust = TRUE, fdr = 0.05, max_depth = Inf)
  expect_equal(fit$settings[c("robust", "fdr")], list(robust = TRUE, fdr = 0.05))
  expect_match(summary(fit), "robust +TRUE", all = FALSE)
  expect_match(summary(fit), "max_depth +Inf", all = FALSE)
  spread <- data.frame(x = d$x1, y = d$x1^2 * (d$y1 - d$x1))
  expect_gt(ci_test(spread, "x", "y", robust = TRUE)$p.value, ci_test(spread, "x", "y")$p.value)
  fit <- podag(paper_spec, d, screen = screen_debiased_lasso(0.02))
  expect_match(summary(fit), "screen_debiased_lasso(alpha = 0.02)", fixed = TRUE, all = FALSE)
  fit <- podag(y1 ~ x1, d, screen = screen_foci(5), test = test_kpc(7))
  expect_match(summary(fit), "test_kpc(n_neighbors = 7, random_state = NULL)", fixed = TRUE, all = FALSE)
  expect_equal(edges_of(fit), "x1 -> y1")
  expect_refused(podag(paper_spec, d, robust = "yes"), "TRUE or FALSE")
})

test_that("a PLINK file, cis windows and chosen layers give the fit of the same numbers in memory", {
  skip_if_not(reticulate::py_module_available("bed_reader"), "the Python package bed-reader is not installed")
  set.seed(6)
  calls <- matrix(rbinom(200 * 12, 2, 0.5), 200, dimnames = list(paste0("s", 1:200), paste0("m", 1:12)))
  genes <- data.frame(id = rownames(calls), g1 = calls[, 1] + rnorm(200), g2 = calls[, 9] + rnorm(200), row.names = NULL)
  stem <- tempfile()
  bytes <- colSums(matrix(c(3, 2, 0)[calls + 1], 4) * 4^(0:3))
  writeBin(as.raw(c(0x6c, 0x1b, 1, bytes)), paste0(stem, ".bed"))
  writeLines(paste(1, colnames(calls), 0, 100 * 1:12, "A", "G"), paste0(stem, ".bim"))
  writeLines(paste("f", rownames(calls), 0, 0, 0, -9), paste0(stem, ".fam"))

  file <- unserialize(serialize(read_plink(stem), NULL))
  expect_equal(dimnames(file), dimnames(calls))
  expect_output(print(file), "200 samples by 12 markers")
  positions <- rbind(file$positions[1:2], data.frame(chromosome = "1", position = c(100, 900), row.names = c("g1", "g2")))
  layers <- list(colnames(file), c("g1", "g2"))
  expect_silent(fit <- podag(layers, list(file, genes[200:1, ]), likely = nearby(positions, 50), within = 2, subset = -1))
  listed <- podag(layers, cbind(calls, genes[-1])[-1, ], likely = list(c("m1", "g1"), c("m9", "g2")), within = 2)
  expect_equal(edges_of(fit), c("m1 -> g1", "m9 -> g2"))
  expect_equal(fit$settings, listed$settings)
  expect_true("alpha_likely" %in% names(fit$settings))
  expect_equal(coef(unserialize(serialize(fit, NULL))), coef(listed))
  expect_named(fit$data, c("g1", "g2"))
  expect_equal(nobs(podag(m2 ~ m1, file)), 200)
  expect_refused(podag(layers, list(file, genes), likely = nearby(positions[1], 50)), "a data frame that has the columns")
})
