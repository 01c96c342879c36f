"""Each screen against a plain reimplementation or a library."""

import cases
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import linear_model
from support import FOUR, FOUR_PAIRS, dataset, four_nodes, pairs

import podag_stats as ps
from podag_stats._base.protocols import blocks_of
from podag_stats._screen.columnwise import entry_shares
from podag_stats._screen.path import CONVERGED, SCALED, Problem, solve_paths


def correlated(seed, n_rows=80, n_columns=15):
    """Column 0 depends on the next four, and all share a common factor."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_rows, n_columns)) + 0.7 * rng.normal(size=(n_rows, 1))
    values[:, 0] += values[:, 1:5] @ (rng.uniform(0.3, 1, 4) * [1, -1, 1, 1]) + np.cos(2 * values[:, 1])
    return values


def selected(screen, data, target=0):
    return sorted(screen.selector(data)(target, np.delete(np.arange(len(data.names)), target)))


def plain_forward(data, alpha, target=0):
    test, chosen = ps.FTest().tester(data), []
    while True:
        rest = [k for k in range(len(data.names)) if k != target and k not in chosen]
        p_value, best = min((test(k, target, tuple(chosen)).p_value, k) for k in rest)
        if p_value > alpha:
            return sorted(chosen)
        chosen.append(best)


@pytest.mark.parametrize("model", ["gaussian", "additive"])
@pytest.mark.parametrize("kind", ["numbers", "factor target", "holes"])
def test_forward_equals_repeated_f_tests(model, kind):
    for seed in range(8):
        values, n_levels = correlated(seed, 200), np.zeros(15, dtype=int)
        if kind == "factor target":
            values[:, 0], n_levels[0] = pd.qcut(values[:, 0], 3, labels=False), 3
        if kind == "holes":
            values[np.random.default_rng(seed).random(values.shape) < 0.05] = np.nan
        data = dataset(values, model, n_levels)
        assert selected(ps.Forward(0.02), data) == plain_forward(data, 0.02) != []


def test_partial_correlation_equals_the_precision_matrix():
    for seed in range(10):
        values = correlated(seed)
        precision = np.linalg.inv(np.corrcoef(values.T))
        r = precision[0, 1:] / np.sqrt(precision[0, 0] * np.diag(precision)[1:])
        p_values = 2 * stats.norm.sf(np.abs(np.arctanh(r)) * np.sqrt(80 - 13 - 3))
        assert selected(ps.PartialCorrelation(0.1), dataset(values)) == list(1 + np.flatnonzero(p_values <= 0.1))


def test_sis_keeps_the_largest_marginal_correlations():
    values = correlated(0)
    data, r = dataset(values), np.abs(np.corrcoef(values.T)[0, 1:])
    order, p_values = 1 + np.argsort(-r), 2 * stats.norm.sf(np.arctanh(r) * np.sqrt(77))
    assert selected(ps.SIS(count=3), data) == sorted(order[:3])
    assert selected(ps.SIS(fraction=0.07), data) == sorted(order[:6])
    assert selected(ps.SIS(alpha=0.01), data) == list(1 + np.flatnonzero(p_values <= 0.01))
    assert len(selected(ps.SIS(alpha=0.99), dataset(values[:20]))) == 10  # at most half as many as there are rows


def solved(screen, data):
    """Return the design, the response, the groups and the coefficients of column 0 on all others."""
    blocks = blocks_of(data)
    columns, start = blocks.of(np.arange(1, len(data.names)))
    problem = screen.selector(data).problem(columns, start)
    coefficients, status = solve_paths(problem, np.array([0]), np.ones((1, len(start) - 1), dtype=bool))
    assert status[0] == CONVERGED
    return blocks.columns[columns].T, blocks.columns[0], start, coefficients[0]


@pytest.mark.parametrize("screen", [ps.Lasso, ps.GroupLasso])
@pytest.mark.parametrize(("n_columns", "penalty"), [(15, 0.3), (15, 0.02), (400, 0.1), (400, 0.01)])
def test_one_column_groups_equal_scikit_learns_lasso(screen, n_columns, penalty):
    data = dataset(correlated(1, 200, n_columns))
    reference = linear_model.Lasso(penalty, tol=1e-13, max_iter=100_000).fit(data.values[:, 1:], data.values[:, 0])
    np.testing.assert_allclose(solved(screen(penalty), data)[3], reference.coef_, atol=1e-7)
    assert selected(screen(penalty), data) == list(1 + np.flatnonzero(reference.coef_))


@pytest.mark.parametrize(("n_columns", "penalty"), [(10, 0.2), (10, 0.05), (60, 0.15), (60, 0.04)])
def test_group_lasso_meets_its_optimality_conditions(n_columns, penalty):
    design, response, start, beta = solved(ps.GroupLasso(penalty), dataset(correlated(2, 150, n_columns), "additive"))
    assert beta.any() and (n_columns < 60 or design.shape[1] > len(design))
    gradient = design.T @ (response - design @ beta)
    for group in np.split(np.arange(len(beta)), start[1:-1]):
        norm = np.linalg.norm(design[:, group] @ beta[group])  # the function's empirical norm
        if norm:
            np.testing.assert_allclose(gradient[group], penalty * beta[group] / norm, atol=1e-7)
        else:
            assert np.linalg.norm(gradient[group]) <= penalty + 1e-7


@pytest.mark.parametrize("rule", ["aic", "bic"])
def test_lasso_picks_a_penalty_near_the_best_criterion_on_the_exact_path(rule):
    for seed in range(6):
        design, response, _, beta = solved(ps.Lasso(rule), dataset(correlated(seed, 300, 40)))

        def criterion(b, design=design, response=response):
            df = np.count_nonzero(b)
            return 300 * np.log(np.sum((response - design @ b) ** 2)) + df * (
                600 / (299 - df) if rule == "aic" else np.log(300)
            )

        best = min(criterion(b) for b in linear_model.lars_path(design, response, method="lasso")[2].T)
        assert best - 0.5 <= criterion(beta) <= best + 6


def test_cross_validation_equals_scikit_learns_choice():
    from sklearn.model_selection import KFold

    data = dataset(correlated(3))
    model = linear_model.LassoCV(cv=KFold(5, shuffle=True, random_state=0), eps=1e-2).fit(
        data.values[:, 1:], data.values[:, 0]
    )
    assert selected(ps.Lasso("cv"), data) == list(1 + np.flatnonzero(model.coef_))


def test_the_scaled_lasso_is_the_lasso_at_a_penalty_in_proportion_to_its_own_noise():
    blocks = blocks_of(dataset(correlated(4, 60, 100)))
    problem = Problem(blocks, *blocks.of(np.arange(1, 100)), SCALED, 0.3, 30, 1e-9, 10_000)
    beta = solve_paths(problem, np.array([0]), np.ones((1, 99), dtype=bool))[0][0]
    design, response = blocks.columns[1:].T, blocks.columns[0]
    penalty = 0.3 * np.linalg.norm(response - design @ beta)
    assert beta.any()
    np.testing.assert_allclose(beta, linear_model.Lasso(penalty / 60, tol=1e-13).fit(design, response).coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "n_rows", "n_columns", "factors"),
    [
        ("gaussian", 200, 30, False),
        ("gaussian", 100, 300, False),
        ("gaussian", 150, 90, True),
        ("additive", 150, 20, False),
    ],
)
def test_the_debiased_lasso_holds_its_level_and_finds_the_parents(model, n_rows, n_columns, factors):
    rng, p_values, parents = np.random.default_rng(5), [], np.array([0, 8, 16])
    for _ in range(40):
        values = rng.normal(size=(n_rows, n_columns + 1))
        for j in range(1, n_columns):
            values[:, j] = 0.6 * values[:, j - 1] + 0.8 * values[:, j]
        n_levels = 3 * factors * (np.arange(n_columns + 1) % 2 == 0) * (np.arange(n_columns + 1) < n_columns)
        values = np.where(n_levels > 0, np.digitize(values, [-0.5, 0.5]), values)
        values[:, -1] += values[:, parents].sum(axis=1)
        selector = ps.DebiasedLasso(0.05).selector(dataset(values, model, n_levels))
        p_values.append(selector.p_values(n_columns, np.arange(n_columns))[0])
    rejected = np.array(p_values) <= 0.05
    assert rejected[:, parents].mean() > 0.95
    assert 0.01 < np.delete(rejected, parents, axis=1).mean() < 0.07
    assert rejected[:, [1, 7, 9, 15, 17]].mean() < 0.1  # the nulls that are most correlated with a parent


def test_the_debiased_lasso_keeps_one_of_two_near_copies_of_a_parent():
    x, blur, noise, other = np.random.default_rng(6).normal(size=(4, 200))
    data = dataset(np.column_stack([x + noise, x, x + blur / 1000, other]))
    assert selected(ps.DebiasedLasso(0.01), data) in ([1], [2])


def test_the_debiased_lasso_makes_fewer_errors_than_tiered_pc():
    def errors(case):
        graph = ps.podag(case.layers, case.data, screen="debiased_lasso").adjacency()
        return cases.scores(graph.loc[case.data.columns, case.data.columns].to_numpy(dtype=bool), case)["errors"]

    assert np.mean([errors(cases.make("p50-L2-d3", seed)) for seed in range(5)]) <= 0.163  # tpc 1.0 on these draws


def test_group_lasso_warns_if_it_does_not_converge():
    with pytest.warns(ps.PodagWarning, match="did not converge.*'y2'"):
        ps.podag(FOUR, four_nodes(), model="additive", screen=ps.GroupLasso(0.01, max_iter=1))


def test_a_screen_that_fills_up_says_so():
    data = np.random.default_rng(0).normal(size=(20, 60))
    with pytest.warns(ps.PodagWarning, match="may have lost a parent"):
        ps.podag([range(59), [59]], data, screen=ps.Forward(0.5), within=False)


@pytest.mark.parametrize(
    "screen", ["forward", "pcor", "sis", "lasso", "group_lasso", "debiased_lasso", ps.Lasso("cv")], ids=str
)
@pytest.mark.parametrize("test", ["fisher_z", "f", "cdcov", ps.GCM(linear_model.LinearRegression())], ids=str)
def test_any_screen_combines_with_any_test(screen, test):
    assert pairs(ps.podag(FOUR, four_nodes(300), screen=screen, test=test, alpha=0.002)) == FOUR_PAIRS


def test_a_users_own_screen_is_obeyed():
    class Without:
        def __init__(self, name):
            self.name = name

        def selector(self, data):
            return lambda target, candidates: [k for k in candidates if data.names[k] != self.name]

    assert pairs(ps.podag(FOUR, four_nodes(), screen=Without(None))) == FOUR_PAIRS
    fit = ps.podag(FOUR, four_nodes(), screen=Without("x1"))
    assert fit.screening.s0["y1"] == ("x2",) and fit.explain("x1", "y1").stage == "screen"


@pytest.mark.parametrize("answer", [None, [99], [True], ["x1"]])
def test_a_screen_that_breaks_the_protocol_is_an_error(answer):
    class Broken:
        def selector(self, data):
            return lambda target, candidates: answer

    with pytest.raises(ps.PodagError, match="must return the indices"):
        ps.podag(FOUR, four_nodes(), screen=Broken())


@pytest.mark.parametrize("n_rows", [30, 5000, 1_000_000])
@pytest.mark.parametrize("alpha", [0.5, 1e-3, 1e-10, 1e-60])
def test_a_column_that_only_just_enters_has_the_screens_level_as_its_p_value(alpha, n_rows):
    shares, df = entry_shares(alpha, n_rows, 3), n_rows - 2 - np.arange(4)
    np.testing.assert_allclose(stats.f.sf(df * (1 / shares - 1), 1, df), alpha, rtol=1e-4)
