#' Unmeasured causes of a pair
#'
#' With `confounding = TRUE`, [podag()] names the pairs that share an unmeasured cause, removes the edges that only
#' imitated them, and marks the edges that hold even if their ends are confounded.
#'
#' `fit$confounded` has a row for each pair: `source`, `target`, `strength` and `q_value`. A pair is a row of
#' `fit$edges` only if it has an edge as well. That table gains the column `instrumented`. [explain_edge()] gives the
#' `verdict` on any pair, and the `instruments` of an edge that holds.
#'
#' Both verdicts need an instrument: a measured cause of the earlier variable that has no edge to the later one. So an
#' edge that is not marked is not thereby false, and a pair that is not named may still be confounded.
#'
#' [adjustment_set()] allows for the named pairs. Where no set will do, [total_effect()] uses two-stage least squares,
#' with the interval of Anderson and Rubin, or says that the effect is not identified. [as_amat()] holds the edges only.
#' `igraph::as.igraph()` adds the edge attribute `instrumented`, and the pairs as the graph attribute `confounded`.
#'
#' @examplesIf podag_available()
#' set.seed(1)
#' rows <- data.frame(grant = rnorm(3000), distance = rnorm(3000))
#' ability <- rnorm(3000)
#' rows$school <- 0.8 * rows$grant - 0.6 * rows$distance + ability + rnorm(3000)
#' rows$wage <- 0.5 * rows$school + ability + rnorm(3000)
#' fit <- podag(wage ~ school ~ grant + distance, rows, confounding = TRUE)
#' fit$confounded
#' total_effect(fit, "school", "wage")
#' @name confounding
NULL
