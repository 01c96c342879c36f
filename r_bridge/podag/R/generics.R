#' Refit, and take the parts of a fit
#'
#' The usual methods for a fitted model. Only `update()` starts Python.
#'
#' @param object,x,formula A fit from [podag()] or [podag_pc()].
#' @param spec,formula. A new spec, under either name. In a formula, `.` stands for the same side of the fit's
#'   formula. With fewer sides than the fit's, `. ~ . + age` changes the last and the first layer, and keeps those
#'   between them.
#' @param ... For `update()`, named arguments of [podag()] to change; `NULL` restores the default. The other
#'   methods ignore them.
#' @param evaluate Whether to fit, or only to return the new call.
#' @return `update()` returns a new fit. `formula()` returns the spec as a formula or, for an order of several
#'   formulas, a list of them. `model.frame()` returns the rows that the fit used, with the columns that it read,
#'   before any `log()` or other function and without the markers of a PLINK file.
#'   `nobs()` counts those rows or, with `missing = "testwise"`, the most
#'   that a test used.
#'
#'   `residuals()` and `fitted()` stop with an error. A graph is not one regression, and an undirected edge leaves
#'   open which variable is the response.
#' @examplesIf podag_available()
#' fit <- podag(mpg ~ wt + hp, mtcars)
#' formula(update(fit, . + qsec ~ ., alpha = 0.05))
#' nobs(update(fit, subset = cyl > 4))
#' @importFrom stats update
#' @export
update.podag <- function(object, spec = formula., ..., evaluate = TRUE, formula. = NULL) {
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (length(changes) > 0 && (is.null(names(changes)) || !all(nzchar(names(changes))))) {
    abort("Name each argument to change, as in update(fit, alpha = 0.05).")
  }
  if (is_formula(spec) && "." %in% all.names(spec)) spec <- updated_formula(formula(object), spec)
  if (!is.null(spec)) changes$spec <- spec
  call <- as.list(object$call)
  call <- as.call(c(call[!names(call) %in% names(changes)], Filter(Negate(is.null), changes)))
  if (!evaluate) return(call)
  if (identical(call$data, passed_by_value)) call$data <- own_rows(object)
  eval(call, parent.frame())
}

#' @rdname update.podag
#' @importFrom stats formula
#' @export
formula.podag <- function(x, ...) {
  written <- if (is_formula(x$call$spec)) formula_texts(x$call$spec) else x$text$formulas
  parts <- tryCatch(as.list(str2expression(as.character(written))), error = function(error) list())
  if (length(parts) == 0) {
    if (isFALSE(x$text$is_layered)) abort("This fit's order is not one of plain layers, so no one formula states it.")
    parts <- list(layers_formula(x))
  }
  formulas <- lapply(parts, function(part) {
    stats::as.formula(if (is_formula(part)) part else call("~", part), globalenv())
  })
  if (length(formulas) == 1) formulas[[1]] else formulas
}

#' @rdname update.podag
#' @importFrom stats model.frame
#' @export
model.frame.podag <- function(formula, ...) {
  rows <- take_columns(own_rows(formula), names(formula$data))
  if (!identical(formula$settings$missing, "drop")) return(rows)
  filled <- lapply(rows, function(column) !is.na(column) & (!is.character(column) | nzchar(trimws(column))))
  take_rows(rows, which(Reduce(`&`, filled)))
}

#' @rdname update.podag
#' @importFrom stats nobs
#' @export
nobs.podag <- function(object, ...) as.integer(max(object$rows_used))

#' @rdname update.podag
#' @importFrom stats residuals
#' @export
residuals.podag <- function(object, ...) refuse_one_regression("residuals")

#' @rdname update.podag
#' @importFrom stats fitted
#' @export
fitted.podag <- function(object, ...) refuse_one_regression("fitted values")

refuse_one_regression <- function(what) {
  abort(
    "A graph is not one regression, so it has no ", what, ". For those of one variable, regress it on its parents ",
    "with lm() and model.frame(fit). To check the fit's assumptions, use check_fit(fit)."
  )
}

#' Tidy tables of a fit
#'
#' Methods for the generics that broom uses.
#'
#' @param x A fit from [podag()].
#' @param conf.int,conf.level Whether to give confidence intervals, and their level.
#' @param ... `tidy()` passes these, such as `data` and `scale`, to [effects.podag()]. `glance()` ignores them.
#' @return `tidy()` returns the data frame of [effects.podag()] under broom's names, with a `term` named as in
#'   [coef.podag()]. `glance()` returns one row, with the counts of rows, variables, edges, tests and cautions,
#'   and the main settings.
#' @examplesIf podag_available() && requireNamespace("generics", quietly = TRUE)
#' fit <- podag(mpg + qsec ~ wt + hp, mtcars)
#' generics::tidy(fit)
#' generics::glance(fit)
#' @exportS3Method generics::tidy
tidy.podag <- function(x, conf.int = TRUE, conf.level = 0.95, ...) {
  table <- effects(x, level = conf.level, ...)
  table <- cbind(term = effect_names(table), table[conf.int | !startsWith(names(table), "conf_")])
  stats::setNames(table, sub("^(std|conf|p|q)_", "\\1.", names(table)))
}

#' @rdname tidy.podag
#' @exportS3Method generics::glance
glance.podag <- function(x, ...) {
  data.frame(
    nobs = nobs(x), n_variables = length(x$layers), n_edges = nrow(x$edges), n_undirected = sum(!x$edges$directed),
    n_tests = x$n_tests, n_cautions = length(x$cautions), x$settings[c("model", "search", "alpha")]
  )
}
