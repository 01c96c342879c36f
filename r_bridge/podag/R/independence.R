#' Test whether two columns are independent given some others
#'
#' @param x,y The names of the two columns. The CdCov test regresses `y` on `given`, so `y` should be the later one
#'   if that is known.
#' @param given The names of the columns to condition on.
#' @param test `"fisher_z"`, `"f"`, `"cdcov"`, `"gcm"`, `"kpc"`, or one of the [tests] with options. `"auto"` is
#'   what [podag()] asks of an edge, and `y` may then be a term such as `"count(visits)"` or `"Surv(time, dead)"`.
#' @param model As in [podag()]. `"auto"` is additive for the F test and Gaussian otherwise.
#' @param missing `"raise"` refuses missing values, and `"drop"` uses the rows complete in these columns.
#' @param random_state The seed of a random test. `NULL` draws one from R's generator.
#' @param robust Whether to allow the variance to change from row to row. The rows are not weighted.
#' @inheritParams podag
#' @return An `htest`, as from [stats::cor.test()], with a `statistic` and a `p.value`.
#' @examplesIf podag_available()
#' ci_test(mtcars, "disp", "mpg")
#' ci_test(mtcars, "disp", "mpg", given = c("wt", "hp"))$p.value
#' @export
ci_test <- function(data, x, y, given = NULL, test = "fisher_z", model = "auto", missing = "raise",
                    random_state = 0, robust = FALSE) {
  answer <- run_python("ci_test", data = send_table(read_data(data)), arguments = own_arguments())
  name <- if (is.character(test)) test else if (inherits(test, "podag_method")) test$name else "custom"
  result <- list(
    statistic = c(statistic = answer$statistic),
    p.value = answer$p_value,
    method = paste0("Conditional independence test (", name, ")"),
    data.name = paste(x, "and", y, "given", if (length(given) > 0) toString(given) else "nothing")
  )
  structure(result, class = "htest")
}

#' The conditional distance covariance
#'
#' The paper's statistic: the squared conditional distance covariance, averaged over the rows. Its population value
#' is 0 if and only if `x` and `y` are independent given `z`. For a p-value, see [ci_test()].
#'
#' @param x,y,z Numeric vectors, matrices or data frames with the same rows. With `z = NULL`, the answer is the
#'   ordinary squared distance covariance.
#' @param bandwidth The standard deviation of the Gaussian kernel in each column of `z`, in its units. By default
#'   the normal reference rule.
#' @return A number.
#' @examplesIf podag_available()
#' podag_cdcov(mtcars$hp, mtcars$mpg, mtcars$wt)
#' @export
podag_cdcov <- function(x, y, z = NULL, bandwidth = NULL) {
  send_numbers <- function(values, argument) {
    if (is.null(values)) return(NULL)
    if (is.data.frame(values)) values <- as.matrix(values)
    if (!is.numeric(values) && !is.logical(values)) abort(argument, " must hold only numbers.")
    send_matrix(values)
  }
  widths <- lapply(unname(bandwidth), send_option, "bandwidth")
  run_python(
    "cdcov",
    x = send_numbers(x, "x"), y = send_numbers(y, "y"), z = send_numbers(z, "z"),
    bandwidth = if (length(widths) > 1) widths else unlist(widths)
  )
}
