#' Check a fit against its data
#'
#' Tests the independences that the graph implies, and looks for outlying rows, skew, curved effects, interactions,
#' a changing variance, dependent rows, batches, hidden factors, nearly redundant columns and confounded pairs. A
#' departure counts only if it is large enough to change the graph. Passing is no proof: a hidden cause of two
#' variables does not always leave a trace, and a wrong order of the layers leaves none.
#'
#' @param fit A fit from [podag()].
#' @param data The rows to check; by default the fitted ones.
#' @return A list that prints as text, with these parts:
#' \item{ok}{Whether no check failed.}
#' \item{table}{A row for each `check`: `ok` (`NA` if it could not be made), the `finding` and the `remedy`.}
#' \item{failures}{The implied independences that fail, the smallest p-value first: `source`, `target`, `given`,
#'   `p_value`, `partial_correlation`, and in `touches` the parents of the target whose direct effect would move.}
#' \item{advice}{The one next step, as a named list of arguments to add; empty if none would help. [refine()] tries it.}
#' @examplesIf podag_available()
#' check_fit(podag(mpg + qsec ~ wt + hp, mtcars))
#' @export
check_fit <- function(fit, data = NULL) {
  check <- run_python("check", fit = send_fit(fit), data = send_rows(data, fit))
  check$table <- receive_table(check$table)
  row.names(check$table) <- check$table$check
  check$failures <- receive_table(check$failures)
  check$advice <- as.list(check$advice)
  structure(check, class = "podag_check")
}

#' @export
print.podag_check <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}
