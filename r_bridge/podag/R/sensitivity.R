#' How fragile a total effect is
#'
#' Says how strong an unmeasured confounder would have to be to explain an effect away, and estimates the effect in
#' the other reasonable ways. It fits the graph once more, with the other search.
#'
#' @param x The result of `sensitivity()`.
#' @inheritParams total_effect
#' @inheritParams plot.podag
#' @return A list that prints as a few sentences over its table, and plots as a forest. If a factor gives the effect
#'   several rows, the first two parts are named vectors.
#' \item{robustness_value}{The share of the remaining variance of both source and target that a confounder must
#'   explain, to bring the estimate to 0. It is `NA` for a censored time.}
#' \item{e_value}{The risk ratio that a confounder must have with both, to explain the estimate away.}
#' \item{table}{The `estimate`, `conf_low` and `conf_high` of each `analysis`: `"reported"`, `"unadjusted"`,
#'   `"everything earlier"`, `"other search"` and, for a binary source or a factor, `"doubly robust"`. The row
#'   `"instruments"` is there if the graph offers any.}
#' @examplesIf podag_available()
#' found <- sensitivity(podag(mpg ~ wt ~ disp ~ cyl, mtcars, alpha = 0.05), "wt", "mpg")
#' found
#' plot(found)
#' @export
sensitivity <- function(fit, source, target, data = NULL, level = 0.95, scale = "data", adjust_for = NULL, per = 1) {
  arguments <- own_arguments()
  found <- run_python("sensitivity", fit = send_fit(fit), data = send_rows(data, fit), arguments = arguments)
  values <- lapply(receive_table(found$values), function(each) stats::setNames(as.double(each), unlist(found$effects)))
  structure(c(values, list(table = receive_table(found$table)), found[c("text", "json")]), class = "podag_sensitivity")
}

#' @export
print.podag_sensitivity <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

#' @rdname sensitivity
#' @export
plot.podag_sensitivity <- function(x, file = NULL, main = NULL, ...) {
  refuse_extras(...)
  draw("plot_sensitivity", file, main, list(json = x$json))
  invisible(x)
}

#' Draw the overlap and the balance of a source's levels
#'
#' One panel has the propensities at each level. The other has each covariate's standardised difference in means,
#' before and after weighting by the inverse propensities of `total_effect(method = "aipw")`, with a band at the usual
#' bound of 0.1. The target decides only the rows and the covariates, and may be a censored time.
#'
#' @param propensity_model A scikit-learn classifier from `reticulate::import()`. By default, that of [total_effect()].
#' @inheritParams total_effect
#' @inheritParams plot.podag
#' @return The fit, invisibly.
#' @examplesIf podag_available()
#' fit <- podag(case ~ miscarried ~ age + parity, transform(infert[1:6], miscarried = spontaneous > 0))
#' plot_overlap(fit, "miscarried", "case")
#' @export
plot_overlap <- function(fit, source, target, data = NULL, population = "all", adjust_for = NULL,
                         propensity_model = NULL, labels = NULL, file = NULL, main = NULL) {
  inputs <- list(fit = send_fit(fit), data = send_rows(data, fit))
  draw("plot_overlap", file, main, c(inputs, own_arguments(c("file", "main"))))
  invisible(fit)
}
