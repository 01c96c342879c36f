#' Estimate the direct effects
#'
#' Regresses every variable on its parents. The rows that chose the graph give intervals and p-values that are too
#' good, and are marked `optimistic`; for honest ones, fit on some rows and pass the others as `data`.
#'
#' @param object A fit from [podag()].
#' @param data Rows that played no part in choosing the graph. By default the fitted rows are used again.
#' @param level The confidence level.
#' @param ... `coef()` passes these to `effects()`, which takes no others.
#' @return `effects()` returns a data frame with `source`, `target`, `estimate`, `std_error`, `conf_low`,
#'   `conf_high`, `p_value` and `q_value` (Benjamini-Hochberg), in the data's units or, for the copula model, in
#'   normal scores. Then:
#' \item{directed}{`FALSE` for an undirected edge, which has a row for each direction.}
#' \item{ambiguous, estimate_min, estimate_max}{Whether the graph leaves the target's parents open, and the range
#'   of the estimate over the admissible parent sets.}
#' \item{source_level, target_level}{A factor has a row for each level after its first.}
#' \item{n_rows, optimistic}{The rows in the regression, and whether they are the ones that chose the graph.}
#'
#'   `coef()` returns the estimates, with names such as `"x -> y"` and `"group[b] -> y"`. An undirected edge has
#'   two, `"x -- y"` and `"y -- x"`: each is the effect of the first on the second, should the edge point that way.
#' @examplesIf podag_available()
#' odd <- seq(1, nrow(iris), by = 2)
#' fit <- podag(Petal.Width ~ Petal.Length ~ Species, iris[odd, ])
#' effects(fit, data = iris[-odd, ])
#' coef(fit)
#' @importFrom stats effects
#' @export
effects.podag <- function(object, data = NULL, level = 0.95, ...) {
  refuse_extras(...)
  level <- send_option(level, "level")
  receive_table(run_python("effects", fit = send_fit(object), data = send_frame(data), level = level))
}

#' @rdname effects.podag
#' @importFrom stats coef
#' @export
coef.podag <- function(object, ...) {
  table <- effects(object, ...)
  term <- function(name, level) ifelse(is.na(level), name, paste0(name, "[", level, "]"))
  labels <- paste(term(table$source, table$source_level), arrows_of(table), term(table$target, table$target_level))
  stats::setNames(table$estimate, labels)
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
  options <- send_options(
    n_resamples = n_resamples, method = method, n_jobs = n_jobs, random_state = seed(random_state), progress = progress
  )
  receive_table(do.call(run_python, c(list("stability", fit = send_fit(fit), data = send_frame(data)), options)))
}

#' Say why a pair is or is not an edge
#'
#' @param fit A fit from [podag()].
#' @param a,b The names of two variables, in either order.
#' @return A list that prints as a sentence or two. It has `is_edge`, the `stage` that decided it, the
#'   `separating_set` (`NULL` unless a test removed the edge), the `p_value` (`NA` if there was no test) and the
#'   `text`.
#' @examplesIf podag_available()
#' explain_edge(podag(mpg + qsec ~ wt + hp, mtcars), "wt", "mpg")
#' @export
explain_edge <- function(fit, a, b) {
  why <- run_python("explain", fit = send_fit(fit), a = send_name(a, "a"), b = send_name(b, "b"))
  if (!is.null(why$separating_set)) why$separating_set <- as.character(why$separating_set)
  if (is.nan(why$p_value)) why$p_value <- NA_real_
  structure(why, class = "podag_explanation")
}

#' @export
print.podag_explanation <- function(x, ...) {
  writeLines(strwrap(x$text))
  invisible(x)
}
