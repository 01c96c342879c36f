#' Estimate the direct effects
#'
#' Regresses every variable on its parents. The rows that chose the graph give intervals and p-values that are too
#' good, and are marked `optimistic`; for honest ones, fit on some rows and pass the others as `data`.
#'
#' @param object A fit from [podag()].
#' @param data Rows that played no part in choosing the graph. By default the fitted rows are used again.
#' @param level The confidence level.
#' @param scale `"data"` gives differences in the data's units or, for the copula model, in normal scores; for a
#'   censored time, log hazard ratios. `"standardized"` gives them in standard deviations. `"ratio"` gives odds
#'   ratios for a binary target or a factor, rate ratios for a count and hazard ratios for a censored time.
#' @param parm The names or numbers of some effects, as in `coef()`. By default all.
#' @param ... `coef()` and `confint()` pass these to `effects()`, which takes no others.
#' @return `effects()` returns a data frame with `source`, `target`, `estimate`, `std_error`, `conf_low`,
#'   `conf_high`, `p_value` and `q_value` (Benjamini-Hochberg). The `std_error` of a ratio is that of its logarithm.
#'   Then:
#' \item{directed}{`FALSE` for an undirected edge, which has a row for each direction.}
#' \item{ambiguous, estimate_min, estimate_max}{Whether the graph leaves the target's parents open, and the range
#'   of the estimate over the admissible parent sets.}
#' \item{source_level, target_level}{A factor has a row for each level after its first.}
#' \item{n_rows, optimistic}{The rows in the regression, and whether they are the ones that chose the graph.}
#' \item{measure}{What the estimate is, such as a difference or an odds ratio.}
#' \item{source_reference, target_reference}{The levels that the others are compared with.}
#' \item{ph_p_value}{If any row is a hazard ratio, the test of proportional hazards for the source, as in
#'   `survival::cox.zph()`.}
#' \item{fmi}{With `missing = "impute"`, the fraction of missing information.}
#'
#'   `coef()` returns the estimates, with names such as `"x -> y"` and `"group[b] -> y"`. An undirected edge has
#'   two, `"x -- y"` and `"y -- x"`: each is the effect of the first on the second, should the edge point that way.
#'   `confint()` returns their intervals, as a matrix.
#' @examplesIf podag_available()
#' odd <- seq(1, nrow(iris), by = 2)
#' fit <- podag(Petal.Width ~ Petal.Length ~ Species, iris[odd, ])
#' effects(fit, data = iris[-odd, ])
#' coef(fit)
#' confint(fit, level = 0.9)
#' @importFrom stats effects
#' @export
effects.podag <- function(object, data = NULL, level = 0.95, scale = "data", ...) {
  refuse_extras(...)
  table_from("effects", object, data, own_arguments())
}

table_from <- function(task, fit, data, arguments) {
  receive_table(run_python(task, fit = send_fit(fit), data = send_rows(data, fit), arguments = arguments))
}

#' @rdname effects.podag
#' @importFrom stats coef
#' @export
coef.podag <- function(object, ...) {
  table <- effects(object, ...)
  stats::setNames(table$estimate, effect_names(table))
}

#' @rdname effects.podag
#' @importFrom stats confint
#' @export
confint.podag <- function(object, parm, level = 0.95, ...) {
  table <- effects(object, level = level, ...)
  ends <- paste(format(50 * (1 + c(-level, level)), trim = TRUE, scientific = FALSE, digits = 3), "%")
  intervals <- matrix(c(table$conf_low, table$conf_high), ncol = 2, dimnames = list(effect_names(table), ends))
  if (missing(parm)) return(intervals)
  if (is.character(parm) && !all(parm %in% rownames(intervals))) {
    unknown <- setdiff(parm, rownames(intervals))
    abort("parm must name effects as coef() does, such as \"x -> y\"; got ", shown(unknown), ".")
  }
  intervals[parm, , drop = FALSE]
}

effect_names <- function(table) {
  term <- function(name, level) ifelse(is.na(level), name, paste0(name, "[", level, "]"))
  paste(term(table$source, table$source_level), arrows_of(table), term(table$target, table$target_level))
}

# A generic's dots would swallow newdata = , and the answer would quietly come from the wrong rows.
refuse_extras <- function(...) {
  if (...length() > 0) {
    unused <- c(setdiff(...names(), c("", NA)), "one without a name")[1]
    abort("Unused argument: ", unused, ". See the help page for the arguments that there are.")
  }
}

#' How often each edge appears in resamples
#'
#' Repeats the fit on resampled rows. Halves miss weak edges; the bootstrap's repeated rows break the tests' level
#' and add false ones.
#'
#' @param fit A fit from [podag()].
#' @param n_resamples The number of resamples.
#' @param method `"subsample"` for half of the rows without replacement, or `"bootstrap"`.
#' @param data The rows to resample; by default the fitted ones.
#' @param random_state The seed. `NULL` draws one from R's generator.
#' @inheritParams podag
#' @return A data frame with a row for each pair that is an edge in the fit (`in_fit`) or in any resample, the most
#'   stable first. `frequency` is the share of resamples with the edge in any direction, `direction_frequency` the
#'   share with `source -> target`, and `reverse_frequency` the share with the opposite.
#' @examplesIf podag_available()
#' stability(podag(mpg + qsec ~ wt + hp, mtcars), n_resamples = 20)
#' @export
stability <- function(fit, n_resamples = 100, method = "subsample", data = NULL, n_jobs = 1, random_state = 0,
                      progress = "auto") {
  table_from("stability", fit, data, own_arguments())
}

#' Say why a pair is or is not an edge
#'
#' @param fit A fit from [podag()].
#' @param a,b The names of two variables, in either order.
#' @return A list that prints as a few sentences. It has `is_edge`, the `stage` that decided it, the
#'   `separating_set` (`NULL` unless a test removed the edge), the `p_value` (`NA` if there was no test), the `test`
#'   and the `text`. A pair that a test removed also has the `estimate` of its effect, with `conf_low` and `conf_high`.
#'   With [confounding], each pair has a `verdict`, and an edge that holds has its `instruments`.
#' @examplesIf podag_available()
#' explain_edge(podag(mpg + qsec ~ wt + hp, mtcars), "wt", "mpg")
#' @export
explain_edge <- function(fit, a, b) {
  why <- run_python("explain", fit = send_fit(fit), arguments = own_arguments())
  if (!is.null(why$separating_set)) why$separating_set <- as.character(why$separating_set)
  why[vapply(why, function(part) is.double(part) && is.nan(part), NA)] <- NA_real_
  structure(why, class = "podag_explanation")
}

#' @export
print.podag_explanation <- function(x, ...) {
  writeLines(strwrap(x$text))
  invisible(x)
}
