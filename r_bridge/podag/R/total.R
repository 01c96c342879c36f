#' Total effects and mediation
#'
#' `adjustment_set()` names the variables to adjust for, to estimate the effect of `source` on `target` along all
#' paths. The set is valid in every DAG that the graph allows, but need not be the smallest such set. If undirected
#' edges leave it open, an error names them.
#'
#' `total_effect()` estimates that effect by regression, whether or not the graph has a path between the two.
#'
#' `mediation()` splits it into a direct part and the parts that pass through other variables. It assumes that the
#' source and the mediators do not interact. The parts add up to the total, and ratios multiply to it.
#'
#' @param fit A fit from [podag()].
#' @param source,target The names of two variables that the order allows as cause and effect.
#' @param mediators The names of the variables whose part is wanted; paths that avoid them all count as direct. By
#'   default they are chosen from the graph and the order.
#' @inheritParams effects.podag
#' @return `adjustment_set()` returns names, with any columns of the fit's `adjust` last.
#'
#'   `total_effect()` returns the columns of [effects.podag()], and two list columns: `adjusted_for`, and
#'   `open_edges`, the edges on whose direction the effect depends. If there are any, the row is `ambiguous`, and
#'   its interval spans all cases.
#'
#'   `mediation()` adds `path`: `"total"`, `"direct"`, `"indirect"`, and `"through <name>"` for each mediator.
#' @examplesIf podag_available()
#' fit <- podag(mpg ~ wt ~ disp ~ cyl, mtcars, alpha = 0.05)
#' adjustment_set(fit, "disp", "mpg")
#' total_effect(fit, "disp", "mpg")[c("estimate", "conf_low", "conf_high")]
#' mediation(fit, "disp", "mpg")[c("path", "estimate", "conf_low", "conf_high")]
#' @export
total_effect <- function(fit, source, target, data = NULL, level = 0.95, scale = "data") {
  table_from("total_effect", fit, data, own_arguments())
}

#' @rdname total_effect
#' @export
adjustment_set <- function(fit, source, target) {
  as.character(run_python("adjustment_set", fit = send_fit(fit, with_rows = FALSE), arguments = own_arguments()))
}

#' @rdname total_effect
#' @export
mediation <- function(fit, source, target, data = NULL, mediators = NULL, level = 0.95, scale = "data") {
  table_from("mediation", fit, data, own_arguments())
}
