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
