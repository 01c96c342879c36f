skip_without_python()
d <- paper_data()

test_that("NA is missing in every type of column", {
  high <- d$x1 > 0
  for (column in list(d$x1, as.integer(high), high, factor(high), ordered(high), ifelse(high, "up", "down"))) {
    column[1:7] <- NA
    holed <- data.frame(x = column, y = d$y1)
    expect_refused(podag(y ~ x, holed), "'x' (7)")
    for (missing in c("drop", "testwise")) {
      fit <- podag(y ~ x, holed, missing = missing)
      expect_equal(fit$rows_used[1], 393)
      expect_equal(unname(coef(fit)), unname(coef(lm(y ~ as.numeric(if (is.character(x)) factor(x) else x), holed))[2]))
    }
  }
})

test_that("a factor keeps the order of its levels, and an ordered one is a number", {
  levels <- c("low", "mid", "high")
  mixed <- data.frame(dose = cut(d$x1, c(-Inf, -0.5, 0.5, Inf), levels), y = d$y1)
  expected <- stats::setNames(coef(lm(y ~ dose, mixed))[-1], c("dose[mid] -> y", "dose[high] -> y"))
  expect_equal(coef(podag(y ~ dose, mixed)), expected)
  mixed$dose <- as.ordered(mixed$dose)
  expect_equal(coef(podag(y ~ dose, mixed)), c("dose -> y" = coef(lm(y ~ as.integer(dose), mixed))[[2]]))
})

test_that("addNA() makes a level, not a hole", {
  group <- addNA(factor(ifelse(d$x1 > 0, NA, "seen")))
  expect_named(coef(podag(y ~ group, data.frame(group, y = d$y1))), "group[<NA>] -> y")
})

test_that("dates, lists and matrices are an error only if the spec names them", {
  more <- transform(d, day = as.Date("2020-01-01") + seq_along(x1), id = paste0("s", seq_along(x1)))
  more$time <- as.POSIXlt(more$day)
  more$nested <- as.list(d$x1)
  more$block <- cbind(d$x1, d$x2)
  more$x1 <- scale(d$x1)
  fit <- podag(paper_spec, more)
  expect_equal(edges_of(fit), paper_edges)
  expect_named(fit$data, names(d))
  expect_refused(podag(y1 ~ day, more), "'day' holds dates")
  expect_refused(podag(y1 ~ time, more), "'time' holds dates")
  expect_refused(podag(y1 ~ id, more), "looks like an ID")
  expect_refused(podag(y1 ~ nested, more), "'nested' has cells")
  expect_refused(podag(y1 ~ block, more), "'block' has cells")
})

test_that("bad columns are named, and rows count from 1", {
  expect_refused(podag(y1 ~ ., cbind(d, d["x1"])), "More than one column is called 'x1'")
  expect_refused(podag(y1 ~ ., stats::setNames(d, c("x1", NA, "y1", "y2"))), "no name")
  expect_refused(podag(paper_spec, transform(d, x1 = replace(x1, 3, Inf))), "infinite")
  expect_refused(podag(paper_spec, transform(d, x1 = replace(x1, 3, "n/a"))), "row 3 has 'n/a'")
})

test_that("names and levels arrive whole in any encoding", {
  word <- "caf\u00e9"
  latin1 <- iconv(word, "UTF-8", "latin1")
  for (spelling in list(word, latin1, rawToChar(charToRaw(latin1)), rawToChar(charToRaw(word)))) {
    accented <- stats::setNames(data.frame(ifelse(d$x1 > 0, spelling, "a"), d$y1), c(spelling, "y"))
    expect_named(coef(podag(list(spelling, "y"), accented)), paste0(word, "[", word, "] -> y"))
  }
})

test_that("an empty name is a name", {
  expect_named(coef(podag(y ~ ., stats::setNames(d[c(1, 3)], c("", "y")))), " -> y")
})

three_groups <- function() {
  set.seed(2)
  code <- rep(1:3, 100)
  data.frame(code, y = c(0, 2, 0)[code] + rnorm(300))
}

test_that("digits as text, and labelled codes, are categories", {
  groups <- three_groups()
  expected <- unname(coef(lm(y ~ factor(code), groups))[-1])
  expect_equal(nrow(quietly(podag(y ~ code, groups))$edges), 0)
  expect_equal(unname(coef(podag(y ~ code, transform(groups, code = as.character(code))))), expected)
  expect_equal(podag(y ~ code, transform(groups, y = format(y), code = factor(code)))$columns["y", "kind"], "number")

  skip_if_not_installed("haven")
  groups$code <- haven::labelled(groups$code, c(low = 1L, mid = 2L, high = 3L))
  fit <- podag(y ~ code, groups)
  expect_equal(coef(fit), c("code[mid] -> y" = expected[1], "code[high] -> y" = expected[2]))
  expect_equal(podag(y ~ code, groups, subset = code != 3)$columns["code", "levels"], list(c("low", "mid")))
  expect_warning(again <- coef(fit, data = groups[groups$code != 3, ]), "cannot estimate", class = "podag_warning")
  expect_equal(again, c("code[mid] -> y" = expected[1], "code[high] -> y" = NA))
})

test_that("declared missing values are missing, whether or not haven is loaded", {
  spss <- function(x, ...) structure(x, ..., class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
  coded <- replace(d$x1, 1:7, 99)
  for (column in list(spss(coded, na_values = 99), spss(coded, na_range = c(90, Inf), labels = c(refused = 99)))) {
    fit <- podag(y ~ x, list2DF(list(x = column, y = d$y1)), missing = "drop")
    expect_equal(c(nobs(fit), coef(fit)[[1]]), c(393, coef(lm(y1 ~ x1, d[-(1:7), ]))[[2]]))
  }
  undeclared <- list2DF(list(x = spss(replace(d$x1, 1, 2.5), labels = c(refused = 2.5)), x1 = d$x1, y = d$y1))
  expect_warning(podag(y ~ x, undeclared), "replace them with NA", class = "podag_warning")
  expect_silent(podag(y ~ x1, undeclared))
})

test_that("64-bit integers convert without bit64, and identifiers stay distinct", {
  integer64 <- function(low, high) {
    bytes <- writeBin(c(rbind(low, high)), raw(), endian = "little")
    structure(readBin(bytes, "double", length(low), endian = "little"), class = "integer64")
  }
  expect_identical(plain_column(integer64(c(5L, -1L, -1L, 0L, NA), c(0L, -1L, 1L, NA, 0L))), c(5, -1, 2^33 - 1, NA, 2^31))
  expect_equal(nlevels(plain_column(integer64(1:3, rep(1073741824L, 3)))), 3)
  whole <- as.integer(round(100 * d$x1))
  fit <- podag(y ~ x, list2DF(list(x = integer64(whole, -(whole < 0)), y = d$y1)), subset = -1)
  expect_equal(coef(fit)[[1]], coef(lm(d$y1 ~ whole, subset = -1))[[2]])
})

test_that("a Surv column is an error only if it is used, and Surv() is a term", {
  skip_if_not_installed("survival")
  set.seed(3)
  times <- data.frame(x = d$x1, y = d$y1, time = rexp(400, exp(d$x1 / 2)), dead = rbinom(400, 1, 0.8))
  times$both <- survival::Surv(times$time, times$dead)
  expect_equal(edges_of(podag(y ~ x, times, subset = x > -1)), "x -> y")
  expect_refused(podag(both ~ x, times), "write Surv(time, event)")
  fit <- podag(list("x", "Surv(time, dead)"), times)
  expect_named(fit$data, c("x", "time", "dead"))
  expect_equal(deparse(formula(fit)), "Surv(time, dead) ~ x")
  expect_equal(coef(fit, scale = "ratio")[[1]], exp(coef(survival::coxph(both ~ x, times)))[[1]], tolerance = 1e-5)
})

test_that("messages name rows as R does", {
  expect_refused(podag(log(mpg) ~ log(vs), mtcars), "in row Mazda RX4")
  expect_refused(podag(y1 ~ x1, transform(d, x1 = replace(x1, 30, "n/a"))[-(1:10), ]), "row 30 has")
  expect_refused(podag(mpg ~ wt, t(mtcars)), "pass t(data)")
})
