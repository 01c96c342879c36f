#' Learn a causal graph from data and a partial order
#'
#' PODAG screens each variable's candidate parents, searches the small sets that remain, and orients what it
#' can. It assumes faithfulness, a correct order and, unless told otherwise, no hidden confounders.
#'
#' @section The formula:
#' Later layers stand on the left, as in a regression. A formula is parsed, never evaluated, so it has no
#' interactions, and no functions but those below. Columns that it does not name are left out.
#'
#' ```
#' y1 + y2 ~ x1 + x2                           two layers
#' disease ~ starts_with("gene") ~ age + sex   three layers
#' y ~ . - id                                  "." is every column not named elsewhere
#' y1 + y2 ~ x1 + x2 | u + v                   u and v have no known place in the order
#' ~ .                                         one layer: nothing is known
#' bwt ~ smoke + factor(race)                  race is a factor, though coded as numbers
#' y ~ factor(arm, ref = "placebo")            a factor with its reference level
#' count(visits) ~ log(income)                 a count; also log1p() and sqrt()
#' Surv(time, dead) ~ bili ~ age               a right-censored time, which comes last
#' Surv(time, status == 2) ~ bili              2 is the event, and any other value censors
#' Surv(start, stop, dead) ~ bili              delayed entry, or several rows for a person
#' count(visits, per = years) ~ x              a rate
#' x + y ~ lag(x + y) ~ sex                    the previous wave, with groups and time; also lag(x, 2)
#' list(m ~ x, y ~ m, w ~ z)                   any partial order; as text, "m ~ x; y ~ m; w ~ z"
#' ```
#'
#' The selectors are `starts_with()`, `ends_with()`, `contains()` and `matches()`. Each takes one quoted text,
#' and case matters. Backticks quote any name.
#'
#' @section How columns are read:
#' Factors and text are categories, and an ordered factor is the ranks of its levels. Text that holds numbers is
#' read as numbers only if it has too many values for a category: more than 50, or than half of the rows. A column
#' with value labels, as from haven, is a factor if at least half of its values have one. Whatever `is.na()` calls
#' missing is missing. `fit$columns` says how each variable was read, and new rows are coded in the same way.
#'
#' @section Conditions:
#' Errors have the class `podag_error`, and warnings the class `podag_warning`.
#'
#' @param spec The order: a formula or its text; a list of formulas; a list of vectors of names, **earliest
#'   first**, whose own names become the titles of the layers; a named vector of layer numbers, with `NA` for an
#'   unordered variable; or a directed igraph graph, in which a path leads from each variable to the later ones.
#' @param data A data frame, tibble or matrix, with one row for each sample, or a list of them. Several tables are
#'   matched on their row names or, if they have none, on a column of sample names that they share. Samples that one
#'   of them lacks are left out with a warning. Any of them may come from [read_plink()].
#' @param model `"gaussian"` for linear effects, `"copula"` for linear effects on normal scores, `"additive"`
#'   for sums of smooth functions, or `"additive_copula"` for sums of smooth functions of the normal scores.
#' @param screen How candidates are selected: `"forward"` (which `"auto"` means), `"pcor"`, `"sis"`, `"lasso"`,
#'   `"group_lasso"`, `"debiased_lasso"`, `"foci"`, or one of the [screens] with options.
#' @param test The independence test: `"fisher_z"`, `"f"`, `"cdcov"`, `"gcm"`, `"kpc"`, or one of the [tests] with
#'   options. `"auto"` is the F test in the additive models and Fisher's z otherwise; an edge at a binary variable,
#'   a factor, a count or a censored time must then also pass a second test, such as a logistic or Cox regression.
#' @param search `"tests"` for the paper's search for separating sets, or `"score"` for a search over orders for
#'   the lowest penalised likelihood.
#' @param alpha The level of each test. `"auto"` is 0.1 over the number of variables, at most 0.01. In the score
#'   search it sets the price of an edge, and `"auto"` learns that from the data.
#' @param within Whether to learn edges among variables of unknown order too. `FALSE` gives cross-layer edges only,
#'   and layer numbers such as `2` or `c(2, 3)` give those layers their own edges as well.
#' @param max_depth The most same-layer variables in a separating set. `"auto"` is a budget of tests for each
#'   variable, and `Inf` is no limit.
#' @param required,forbidden Edges that must be, or cannot be, in the graph: `c(source, target)`, a list of such
#'   pairs, or a data frame or matrix of two columns. Forbidding one direction leaves the other open.
#' @param missing `"raise"` refuses missing values, `"drop"` drops each row that has one, `"testwise"` lets
#'   each test use the rows complete for it, and `"impute"` uses every row, assuming that values are missing at random.
#' @param n_jobs The number of threads, or -1 for all cores. It never changes the result.
#' @param random_state The seed of the score search, of random tests and of cross-validation. `NULL` draws one
#'   from R's generator, so that [set.seed()] decides it.
#' @param progress Whether to show a progress bar. `"auto"` shows one once a fit has taken a few seconds.
#' @param adjust Columns to condition on everywhere, such as age, plate or ancestry: their names, or a formula such
#'   as `~ age + factor(plate)`. They are not nodes, and must not be effects of the nodes.
#' @param groups The column that says which rows are one person, family or site, as `"id"` or `~ id`. Each group
#'   has its own level of every variable. A variable that varies within groups is judged and estimated within them,
#'   and one that is constant within groups counts once for each.
#' @param robust Whether outlying or noisy rows count for less, and edges must pass a test that allows a changing
#'   variance.
#' @param hidden The number of unmeasured factors that act on many variables. `"auto"` chooses it, and may choose
#'   none.
#' @param fdr In place of `alpha`: the share of false edges to accept. It covers which pairs are joined, not the
#'   directions, and rests on the model's assumptions.
#' @param likely Pairs that are likelier than others to be edges, in any form that `required` takes, or the cis
#'   windows of [nearby()]. They are judged at a level of their own, which is learnt from the data. Any other pair
#'   can still be found.
#' @param subset The rows to use, as in [lm()]: a condition such as `age > 50`, which is evaluated in the data, or
#'   the numbers or names of rows.
#' @param exogenous Variables that nothing in the data causes, such as a randomised arm, age or sex: their names, or
#'   a formula such as `~ arm + age`. They get no parents and no edges among themselves, but they may be correlated.
#' @param forbid_within The numbers of the layers, as in `fit$layers`, whose members are known not to act on each
#'   other. This is knowledge, which the search uses, whereas `within` only says which edges to report.
#' @param weights The column of sampling weights, a [survey()] with its strata and clusters, or a design from
#'   `survey::svydesign()`. The graph and the effects are then those of the population, with design-based errors.
#' @param time The column that numbers the waves of a table in long form. `lag(x)` in the formula needs it, and `groups`.
#' @param confounding Whether to look for pairs that share an unmeasured cause; see [confounding].
#' @return A list of class `podag`, which [saveRDS()] keeps whole. Its parts for users are:
#' \item{edges}{The data frame of [as.data.frame.podag()].}
#' \item{layers}{The layer of each variable, `NA` if it is unordered.}
#' \item{columns}{How each variable was read: its `kind` and `levels`, and the `column` and `function` that made it.}
#' \item{hidden}{The scores of the hidden factors, with a row for each sample used, or `NULL` if there are none.}
#' \item{confounded}{With `confounding = TRUE`, the pairs that share an unmeasured cause.}
#' \item{screening}{`s0` and `s1`: what each variable's two screens kept.}
#' \item{copies}{Each variable that stands for exact copies in its layer, with those copies.}
#' \item{settings, n_tests, rows_used, cautions}{The options as resolved, the number of tests, the fewest and
#'   most rows that a test used, and the warnings.}
#' \item{data}{The columns used, and in the attribute `unused` any others that [check_fit()] may take for groups or
#'   batches. Set it to `NULL` to share a fit without its rows.}
#' \item{json}{The fit as text. Write it to a file for `podag_stats.load` in Python.}
#' @references Shojaie, A. and Chen, W. *Learning Directed Acyclic Graphs From Partial Orderings*.
#' @seealso [check_fit()], [refine()], [effects.podag()], [total_effect()], [sensitivity()], [report()], [stability()],
#'   [explain_edge()], [plot.podag()], [update.podag()], [as_amat()], [install_podag()].
#' @examplesIf podag_available()
#' fit <- podag(mpg + qsec ~ wt + hp + disp, data = mtcars, alpha = 0.05)
#' fit
#' summary(fit)
#'
#' podag(list(c("wt", "hp"), "mpg"), mtcars, model = "copula", screen = screen_lasso("bic"))
#'
#' podag(log(mpg) ~ wt + hp, mtcars, adjust = ~ factor(am), subset = carb < 8)
#' @export
podag <- function(spec, data, model = "gaussian", screen = "auto", test = "auto", search = "tests",
                  alpha = "auto", within = TRUE, max_depth = "auto", required = NULL, forbidden = NULL,
                  missing = "raise", n_jobs = 1, random_state = 0, progress = "auto", adjust = NULL, groups = NULL,
                  robust = FALSE, hidden = 0, fdr = NULL, likely = NULL, subset = NULL, exogenous = NULL,
                  forbid_within = NULL, weights = NULL, time = NULL, confounding = FALSE) {
  run_search("podag", spec, data, own_arguments("subset"), match.call(), substitute(subset), parent.frame())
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
                     progress = "auto", adjust = NULL, groups = NULL, robust = FALSE, hidden = 0, fdr = NULL,
                     likely = NULL, subset = NULL, exogenous = NULL, forbid_within = NULL, weights = NULL,
                     time = NULL, confounding = FALSE) {
  run_search("pc", spec, data, own_arguments("subset"), match.call(), substitute(subset), parent.frame())
}

#' @rdname podag_pc
#' @export
podag_naive <- function(spec, data, model = "gaussian", screen = "auto", test = "auto", alpha = "auto",
                        missing = "raise", n_jobs = 1, random_state = 0, progress = "auto", subset = NULL) {
  run_search("naive", spec, data, own_arguments("subset"), match.call(), substitute(subset), parent.frame())
}

run_search <- function(task, spec, data, arguments, call, subset, enclosure) {
  if (missing(spec) || missing(data)) {
    abort("Give the layers and the data, as in podag(y ~ x, data = d). Variables are looked up only in the data.")
  }
  force(arguments)
  design <- Find(is_design, list(data, if ("weights" %in% names(arguments)) get("weights", parent.frame())))
  if (is_design(data)) {
    if (!"weights" %in% names(arguments)) abort("podag_naive() cannot use a survey's design. Use podag().")
    if (!is.null(arguments$weights)) abort("data is a design, which has its own weights. Leave weights out.")
    arguments$weights <- send_weights(design, "weights")
    data <- design$variables
  }
  data <- read_data(data, if (is.null(arguments$weights)) subset, enclosure)
  if (!is.null(design)) data <- with_design(data, design)
  if (!is.null(arguments$weights) && !is.null(subset)) data <- weighted_subset(data, arguments$weights, subset, enclosure)
  value <- run_python(task, data = send_table(data), arguments = arguments)
  methods <- mget(intersect(c("screen", "test"), names(arguments)), parent.frame())
  receive <- function(one) receive_fit(one, data, spec, methods, without_rows(call, task))
  if (task == "naive") lapply(value, receive) else receive(value)
}

passed_by_value <- as.name("<data>")

# do.call() puts values into a call: the data itself, and formulas whose environment may hold it.
without_rows <- function(call, task) {
  holds_values <- function(part) {
    if (is.call(part)) any(vapply(part, holds_values, NA)) else is.list(part) || is.matrix(part)
  }
  bare <- function(part) {
    if (is_formula(part)) return(as.call(as.list(part)))
    if (is.list(part) && !is.object(part)) lapply(part, bare) else part
  }
  if (is.function(call[[1]])) call[[1]] <- str2lang(paste0("podag::podag", if (task != "podag") paste0("_", task)))
  if (holds_values(call$data)) {
    call$data <- passed_by_value
    call <- call[names(call) != "subset"]
  }
  as.call(lapply(call, bare))
}
