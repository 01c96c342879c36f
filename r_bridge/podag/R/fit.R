#' Learn a causal graph from data and a partial order
#'
#' PODAG screens each variable's candidate parents, searches the small sets that remain, and orients what it
#' can. It assumes no hidden confounders, faithfulness and correct layers.
#'
#' @section The formula:
#' Later layers stand on the left, as in a regression. A formula is parsed, never evaluated, so it has no
#' transformations or interactions. Columns that it does not name are left out.
#'
#' ```
#' y1 + y2 ~ x1 + x2                           two layers
#' disease ~ starts_with("gene") ~ age + sex   three layers
#' y ~ . - id                                  "." is every column not named elsewhere
#' y1 + y2 ~ x1 + x2 | u + v                   u and v have no known place in the order
#' ~ .                                         one layer: nothing is known
#' ```
#'
#' The selectors are `starts_with()`, `ends_with()`, `contains()` and `matches()`. Each takes one quoted text,
#' and case matters. Backticks quote any name.
#'
#' @section Conditions:
#' Errors have the class `podag_error`, and warnings the class `podag_warning`.
#'
#' @param spec The layers: a formula or its text; a list of vectors of names, **earliest first**; or a named
#'   vector of layer numbers, with `NA` for an unordered variable.
#' @param data A data frame, tibble or matrix, with one row for each independent sample. Factors and text are
#'   categories, and an ordered factor is the ranks of its levels.
#' @param model `"gaussian"` for linear effects, `"copula"` for linear effects on normal scores, or `"additive"`
#'   for sums of smooth functions.
#' @param screen How candidates are selected: `"forward"` (which `"auto"` means), `"pcor"`, `"sis"`, `"lasso"`,
#'   `"group_lasso"`, or one of the [screens] with options.
#' @param test The independence test: `"fisher_z"`, `"f"`, `"cdcov"`, `"gcm"`, or one of the [tests] with
#'   options. `"auto"` is the F test in the additive model and Fisher's z otherwise.
#' @param search `"tests"` for the paper's search for separating sets, or `"score"` for a search over orders for
#'   the lowest penalised likelihood.
#' @param alpha The level of each test. `"auto"` is 0.1 over the number of variables, at most 0.01. In the score
#'   search it sets the price of an edge, and `"auto"` learns that from the data.
#' @param within Whether to learn edges among variables of unknown order too. `FALSE` gives cross-layer edges only.
#' @param max_depth The most same-layer variables in a separating set. `"auto"` is a budget of tests for each
#'   variable, and `Inf` is no limit.
#' @param required,forbidden Edges that must be, or cannot be, in the graph: `c(source, target)`, a list of such
#'   pairs, or a data frame or matrix of two columns. Forbidding one direction leaves the other open.
#' @param missing `"raise"` refuses missing values, `"drop"` drops each row that has one, and `"testwise"` lets
#'   each test use the rows complete for it.
#' @param n_jobs The number of threads, or -1 for all cores. It never changes the result.
#' @param random_state The seed of the score search, of random tests and of cross-validation. `NULL` draws one
#'   from R's generator, so that [set.seed()] decides it.
#' @param progress Whether to show a progress bar. `"auto"` shows one once a fit has taken a few seconds.
#' @return A list of class `podag`, which [saveRDS()] keeps whole. Its parts for users are:
#' \item{edges}{The data frame of [as.data.frame.podag()].}
#' \item{layers}{The layer of each variable, `NA` if it is unordered.}
#' \item{screening}{`s0` and `s1`: what each variable's two screens kept.}
#' \item{copies}{Each variable that stands for exact copies in its layer, with those copies.}
#' \item{settings, n_tests, rows_used, cautions}{The options as resolved, the number of tests, the fewest and
#'   most rows that a test used, and the warnings.}
#' \item{data}{The columns used. Set it to `NULL` to share a fit without its rows.}
#' \item{json}{The fit as text. Write it to a file for `podag_stats.load` in Python.}
#' @references Shojaie, A. and Chen, W. *Learning Directed Acyclic Graphs From Partial Orderings*.
#' @seealso [effects.podag()], [stability()], [explain_edge()], [plot.podag()], [as_amat()], [install_podag()].
#' @examplesIf podag_available()
#' fit <- podag(mpg + qsec ~ wt + hp + disp, data = mtcars, alpha = 0.05)
#' fit
#' summary(fit)
#'
#' podag(list(c("wt", "hp"), "mpg"), mtcars, model = "copula", screen = screen_lasso("bic"))
#' @export
podag <- function(spec, data, model = "gaussian", screen = "auto", test = "auto", search = "tests",
                  alpha = "auto", within = TRUE, max_depth = "auto", required = NULL, forbidden = NULL,
                  missing = "raise", n_jobs = 1, random_state = 0, progress = "auto") {
  value <- run_search(
    "podag", spec, data, list(required = required, forbidden = forbidden),
    model = model, screen = screen, test = test, search = search, alpha = alpha, within = within,
    max_depth = max_depth, missing = missing, n_jobs = n_jobs, random_state = seed(random_state), progress = progress
  )
  receive_fit(value, data, list(screen = screen, test = test), match.call())
}

#' The paper's baselines
#'
#' `podag_pc()` runs the order-independent PC algorithm or, if the spec has layers, the paper's PC+. Its
#' `max_depth` counts the whole separating set.
#'
#' `podag_naive()` estimates cross-layer edges by plain regression, which gives false edges. H(0) regresses each
#' variable on the earlier ones, and H(-j) adds the rest of its own layer. With `screen = "auto"` each coefficient
#' is tested; name a screen to select instead, as wide data requires.
#'
#' @inheritParams podag
#' @return `podag_pc()` returns a fit, as [podag()] does. `podag_naive()` returns a list of three: `h0`,
#'   `h_minus_j` and their `intersection`.
#' @examplesIf podag_available()
#' podag_pc(~ mpg + qsec + wt + hp, mtcars)
#' podag_naive(mpg + qsec ~ wt + hp, mtcars)$h0
#' @export
podag_pc <- function(spec, data, model = "gaussian", test = "auto", alpha = "auto", max_depth = "auto",
                     required = NULL, forbidden = NULL, missing = "raise", n_jobs = 1, random_state = 0,
                     progress = "auto") {
  value <- run_search(
    "pc", spec, data, list(required = required, forbidden = forbidden),
    model = model, test = test, alpha = alpha, max_depth = max_depth, missing = missing, n_jobs = n_jobs,
    random_state = seed(random_state), progress = progress
  )
  receive_fit(value, data, list(test = test), match.call())
}

#' @rdname podag_pc
#' @export
podag_naive <- function(spec, data, model = "gaussian", screen = "auto", test = "auto", alpha = "auto",
                        missing = "raise", n_jobs = 1, random_state = 0, progress = "auto") {
  values <- run_search(
    "naive", spec, data, list(),
    model = model, screen = screen, test = test, alpha = alpha, missing = missing, n_jobs = n_jobs,
    random_state = seed(random_state), progress = progress
  )
  lapply(values, receive_fit, data, list(screen = screen, test = test), match.call())
}

run_search <- function(task, spec, data, constraints, ...) {
  if (missing(spec) || missing(data)) {
    abort("Give the layers and the data, as in podag(y ~ x, data = d). Variables are looked up only in the data.")
  }
  inputs <- list(task, spec = send_spec(spec), data = send_frame(data))
  do.call(run_python, c(inputs, Map(send_pairs, constraints, names(constraints)), send_options(...)))
}

seed <- function(random_state) {
  if (is.null(random_state)) sample.int(.Machine$integer.max, 1) else random_state
}
