# Views of a fit that need no Python.

#' Print a fit, or take its edges
#'
#' None of these starts Python.
#'
#' @param x,object A fit from [podag()].
#' @param n The most edges to print.
#' @param row.names,optional As in [as.data.frame()]; `optional` is ignored.
#' @param ... Ignored.
#' @return `as.data.frame()` has one row for each edge: `source`, `target`, `directed`, `source_layer`,
#'   `target_layer`, `p_value`, `strength` and `q_value`. An undirected edge is listed once. The p-value is the
#'   largest that the pair met in the search, and `strength` is its z-score, which still ranks edges whose p-values
#'   round to 0. Of the edges with a q-value up to q, a share of about q or less is expected to be false, if the
#'   model's assumptions hold. For the sizes of effects, see [effects.podag()].
#'
#'   `summary()` returns the layers, settings, counts, strongest edges and cautions, as lines of text that print.
#'   `summary(fit)$edges` is the table of edges, and `$layers`, `$columns`, `$settings` and `$cautions` are as
#'   in the fit.
#' @examplesIf podag_available()
#' fit <- podag(mpg + qsec ~ wt + hp, mtcars)
#' as.data.frame(fit)
#' summary(fit)
#' @export
as.data.frame.podag <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(x$edges, row.names = row.names)
}

#' @rdname as.data.frame.podag
#' @export
print.podag <- function(x, n = 20, ...) {
  edges <- utils::head(x$edges, n)
  hidden <- nrow(x$edges) - nrow(edges)
  writeLines(c(
    x$text$headline,
    sprintf("  %s %s %s", format(encodeString(edges$source)), arrows_of(edges), encodeString(edges$target)),
    if (hidden > 0) sprintf("  and %d more; see as.data.frame().", hidden),
    if (length(x$cautions) > 0) sprintf("Cautions: %d; see summary().", length(x$cautions))
  ))
  invisible(x)
}

#' @rdname as.data.frame.podag
#' @export
summary.podag <- function(object, ...) {
  parts <- object[intersect(c("edges", "layers", "columns", "settings", "cautions"), names(object))]
  structure(strsplit(object$text$summary, "\n", fixed = TRUE)[[1]], parts = parts, class = "summary.podag")
}

#' @export
`$.summary.podag` <- function(x, name) attr(x, "parts")[[name]]

#' @export
print.summary.podag <- function(x, ...) {
  writeLines(unclass(x))
  invisible(x)
}

arrows_of <- function(edges) {
  c("--", "->")[edges$directed + 1]
}

#' Hand a graph to pcalg or igraph
#'
#' Each form keeps every variable, in the order of the data's columns, and has an undirected edge both ways. None
#' starts Python.
#'
#' A fit is a maximal partially directed graph, which knows more than a CPDAG does. Tell pcalg so, with
#' `type = "pdag"` or `amat.type = "pdag"`. `pcalg::ida()` wants a graph, as in the example;
#' `pcalg::adjustment()` takes the matrix itself, and needs the package dagitty.
#'
#' Where the tests could not decide whether `a -> m -- b` is a collider, the fit leaves the edge open, and pcalg
#' rejects the graph. `pcalg::addBgKnowledge(amat, checkInput = FALSE)` directs such edges, by assuming no collider.
#'
#' @param x A fit from [podag()].
#' @param ... Ignored.
#' @return `as.matrix()` gives a logical matrix indexed `[source, target]`.
#'
#'   `as_amat()` gives pcalg's `amat.cpdag`, a matrix of zeros and ones indexed `[target, source]`.
#'
#'   `igraph::as.igraph()` gives a directed graph. Its vertices have a `layer`, and its edges `directed` and
#'   `p_value`.
#' @examplesIf podag_available()
#' fit <- podag(mpg + qsec ~ wt + hp, mtcars)
#' amat <- as_amat(fit)
#' amat
#'
#' if (requireNamespace("igraph", quietly = TRUE)) igraph::degree(igraph::as.igraph(fit))
#'
#' if (requireNamespace("pcalg", quietly = TRUE)) {
#'   at <- match(c("wt", "mpg"), colnames(amat))
#'   pcalg::ida(at[1], at[2], cov(fit$data), methods::as(t(amat), "graphNEL"), type = "pdag")
#' }
#' @export
as_amat <- function(x) {
  if (!inherits(x, "podag")) abort("x must come from podag(); got ", class(x)[1], ".")
  t(as.matrix(x)) * 1
}

#' @rdname as_amat
#' @export
as.matrix.podag <- function(x, ...) {
  variables <- names(x$layers)
  adjacency <- matrix(FALSE, length(variables), length(variables), dimnames = list(variables, variables))
  adjacency[arrow_ends(x)[, 1:2, drop = FALSE]] <- TRUE
  adjacency
}

#' @rdname as_amat
#' @exportS3Method igraph::as.igraph
as.igraph.podag <- function(x, ...) {
  ends <- arrow_ends(x)
  graph <- igraph::make_empty_graph(0)
  graph <- igraph::add_vertices(graph, length(x$layers), name = names(x$layers), layer = unname(x$layers))
  if (!is.null(x$confounded)) graph <- igraph::set_graph_attr(graph, "confounded", x$confounded)
  columns <- intersect(c("directed", "p_value", "instrumented"), names(x$edges))
  igraph::add_edges(graph, c(t(ends[, 1:2])), attr = as.list(x$edges[ends[, 3], columns]))
}

# The numbers of each arrow's source and target, and its row in the table of edges.
arrow_ends <- function(fit) {
  edges <- fit$edges
  ends <- cbind(match(edges$source, names(fit$layers)), match(edges$target, names(fit$layers)), seq_len(nrow(edges)))
  rbind(ends, ends[!edges$directed, c(2, 1, 3), drop = FALSE])
}
