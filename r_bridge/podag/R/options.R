#' Screens with options
#'
#' Pass one as the `screen` of [podag()]. A screen's name in quotes is that screen with its defaults.
#'
#' * `screen_forward()` adds the candidate most dependent on the target given those chosen so far.
#' * `screen_pcor()` keeps each candidate that depends on the target given all the others. It needs more rows
#'   than candidates.
#' * `screen_sis()`, sure independence screening, keeps the candidates most associated with the target. Give at
#'   most one of its options.
#' * `screen_lasso()` keeps the candidates with a non-zero lasso coefficient.
#' * `screen_group_lasso()` keeps the candidates whose function, a spline in the additive model, is not zero.
#' * `screen_debiased_lasso()` keeps the candidates whose debiased lasso coefficient is significant. It works with
#'   more variables than rows.
#' * `screen_foci()` is forward selection with no model, by nearest neighbours. Use it with `test = "kpc"`.
#'
#' @param alpha The level at which a candidate is kept. By default it follows the search's, or is 0.5 for
#'   `screen_sis()`.
#' @param count,fraction Keep this many candidates, or this fraction of the number of rows.
#' @param penalty `"aic"`, `"bic"`, a fixed value or, for the lasso alone, `"cv"`.
#' @param max_iter The most sweeps of coordinate descent at one penalty.
#' @param n_neighbors The neighbours of each row, though never more than a quarter of the rows.
#' @param random_state The seed; by default that of the fit.
#' @return A description of the screen, of class `podag_method`. Its options are checked when it is used.
#' @examplesIf podag_available()
#' podag(mpg + qsec ~ wt + hp + disp, mtcars, screen = screen_sis(count = 2))
#' @name screens
NULL

#' @rdname screens
#' @export
screen_forward <- function(alpha = NULL) new_method("forward", alpha = alpha)

#' @rdname screens
#' @export
screen_pcor <- function(alpha = NULL) new_method("pcor", alpha = alpha)

#' @rdname screens
#' @export
screen_sis <- function(alpha = NULL, count = NULL, fraction = NULL) {
  new_method("sis", alpha = alpha, count = count, fraction = fraction)
}

#' @rdname screens
#' @export
screen_lasso <- function(penalty = "aic", max_iter = 10000) {
  new_method("lasso", penalty = penalty, max_iter = max_iter)
}

#' @rdname screens
#' @export
screen_group_lasso <- function(penalty = "aic", max_iter = 10000) {
  new_method("group_lasso", penalty = penalty, max_iter = max_iter)
}

#' @rdname screens
#' @export
screen_debiased_lasso <- function(alpha = NULL) new_method("debiased_lasso", alpha = alpha)

#' @rdname screens
#' @export
screen_foci <- function(n_neighbors = 10, random_state = NULL) {
  new_method("foci", n_neighbors = n_neighbors, random_state = random_state)
}

#' Independence tests with options
#'
#' Pass one as the `test` of [podag()] or [ci_test()]. Fisher's z and the F test have no options: name them as
#' `"fisher_z"` and `"f"`.
#'
#' * `test_cdcov()`, the conditional distance covariance test, can detect any form of dependence. Its permutation
#'   assumes that the later variable's noise is additive with constant variance, unless `robust = TRUE`.
#' * `test_gcm()`, the generalised covariance measure, tests whether two regressions' residuals are correlated. It
#'   holds its level when the noise's variance changes.
#' * `test_kpc()`, the kernel partial correlation test, assumes no model, so effects may interact. It needs many rows.
#' * `test_oracle()` answers by d-separation in a known DAG, as infinite data would. It is the screen too unless
#'   another is named, and then `data` may be `NULL`.
#'
#' @param bandwidth The kernel's standard deviation, in standard deviations of each given variable.
#' @param null `"permutation"`, or `"bootstrap"` for the local bootstrap, which does not hold its level.
#' @param n_resamples The most resamples for one test.
#' @param random_state The seed; by default that of the fit.
#' @param n_neighbors The neighbours of each row. More find weaker effects if they are smooth, and take longer.
#' @param regressor A scikit-learn regressor made through reticulate; by default an additive model. It does not
#'   outlive the R session, so [stability()] cannot repeat such a fit after [readRDS()].
#' @param dag An igraph graph, a named square matrix indexed `[source, target]`, or pairs of names as in the
#'   `required` of [podag()].
#' @return A description of the test, of class `podag_method`. Its options are checked when it is used.
#' @examplesIf podag_available()
#' ci_test(mtcars, "hp", "mpg", given = "wt", test = test_cdcov(n_resamples = 199))
#'
#' chain <- list(c("x", "y"), c("y", "z"))
#' podag(y + z ~ x, NULL, test = test_oracle(chain))
#' @name tests
NULL

#' @rdname tests
#' @export
test_cdcov <- function(bandwidth = NULL, null = "permutation", n_resamples = 499, random_state = NULL) {
  new_method("cdcov", bandwidth = bandwidth, null = null, n_resamples = n_resamples, random_state = random_state)
}

#' @rdname tests
#' @export
test_gcm <- function(regressor = NULL) new_method("gcm", regressor = regressor)

#' @rdname tests
#' @export
test_kpc <- function(n_neighbors = 10, random_state = NULL) {
  new_method("kpc", n_neighbors = n_neighbors, random_state = random_state)
}

#' @rdname tests
#' @export
test_oracle <- function(dag) new_method("oracle", dag = send_graph(dag, "dag"))

new_method <- function(name, ...) {
  structure(list(name = name, options = list(...)), class = "podag_method")
}

#' @export
print.podag_method <- function(x, ...) {
  options <- Filter(function(value) is.atomic(value) && length(value) > 0, x$options)
  cat("<", paste(c(x$name, sprintf("%s = %s", names(options), options)), collapse = ", "), ">\n", sep = "")
  invisible(x)
}
