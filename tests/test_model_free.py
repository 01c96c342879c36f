"""FOCI and KPC against their definitions, a simulated null and graphs with interactions."""

from itertools import product

import messy
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from support import dataset, pairs

import podag_stats as ps
from podag_stats._independence import kpc
from podag_stats._independence.rows import pearson_tail

MODEL_FREE = {"screen": "foci", "test": "kpc"}


def by_definition(kernel, x, z, k):
    """The graph estimator of Huang, Deb and Sen, from a centred kernel matrix and sorted distances."""

    kernel = kernel - kernel.mean(axis=0) - kernel.mean(axis=1, keepdims=True) + kernel.mean()

    def similarity(points):
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        nearest = np.sort(distances, axis=1)
        assert (nearest[:, k + 1] - nearest[:, k] > 1e-4).all(), "a tie leaves the definition open"
        return np.mean([kernel[i, np.argsort(row)[1 : k + 1]].mean() for i, row in enumerate(distances)])

    without = similarity(z) if z.size else 0
    return (similarity(np.hstack([x, z])) - without) / (kernel.diagonal().mean() - without)


def rank_kernel(y):
    u = (stats.rankdata(y) - 0.5) / len(y)
    return sum(np.outer(np.cos(j * np.pi * u), np.cos(j * np.pi * u)) / j**2 for j in (1, 2, 3))


@pytest.mark.parametrize(("given", "k", "factor"), list(product([(), (2, 3, 4)], [2, 4], [False, True])))
def test_the_coefficient_equals_its_definition(given, k, factor):
    values = np.random.default_rng(17).normal(size=(17, 5))
    values[:, 1] += values[:, 0] * values[:, 2]
    if factor:
        values[:, 1] = np.digitize(values[:, 1], [-0.5, 0.5])
    data, ranks = dataset(values, n_levels=np.array([0, 3 * factor, 0, 0, 0])), stats.rankdata(values, axis=0)
    kernel = 1.0 * (values[:, [1]] == values[:, 1]) if factor else rank_kernel(values[:, 1])
    expected = by_definition(kernel, ranks[:, :1], ranks[:, list(given)], k)
    assert ps.KPC(k).tester(data).coefficient(0, 1, given) == pytest.approx(expected)
    if not given:  # there is then nothing to regress on
        assert ps.KPC(k).tester(data)(0, 1, ()).statistic == pytest.approx(expected)


def test_the_null_has_the_moments_of_all_sign_flips():
    rng = np.random.default_rng(0)
    features, weights = rng.normal(size=(8, 2)) + 1, np.triu(rng.random((8, 8)), 1)
    terms = weights * (features @ features.T)
    flipped = [signs @ terms @ signs for signs in np.array(list(product([-1, 1], repeat=8)))]
    expected = pearson_tail(terms.sum() / np.std(flipped), stats.skew(flipped))
    assert kpc._p_value(sparse.csr_matrix(weights + weights.T), features, np.empty((8, 0))) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["numbers", "ties", "factors"])
def test_level_where_the_given_variables_interact_and_set_the_variance(kind):
    rng, p_values = np.random.default_rng(1), []
    for _ in range(80):
        a, b, e1, e2 = rng.normal(size=(4, 160))
        values = np.column_stack([a * b + e1 * np.exp(a / 2), a * b + e2 * np.exp(a / 2), a, b])
        if kind != "numbers":
            values[:, :2] = np.digitize(values[:, :2], [-0.5, 0.5])
        n_levels = np.array([3, 3, 0, 0]) * (kind == "factors")
        p_values.append(ps.KPC().tester(dataset(values, n_levels=n_levels))(0, 1, (2, 3)).p_value)
    assert np.sum(np.array(p_values) <= 0.05) <= stats.binom.ppf(0.995, 80, 0.05)
    assert np.mean(np.array(p_values) <= 0.5) > 0.2


def mixed_table(n_rows=400):
    """A factor reverses the effect of x on y, and a count with many ties depends on y's size."""
    rng = np.random.default_rng(2)
    x, other, noise = rng.normal(size=(3, n_rows))
    group = rng.integers(3, size=n_rows)
    y = x * np.array([1.5, -1.5, 0.3])[group] + noise / 2
    columns = {"x": x.round(1), "other": other, "group": np.array(list("abc"))[group], "y": y}
    return pd.DataFrame(columns).assign(visits=rng.poisson(2 * np.abs(y)))


SPEC = "visits ~ y ~ x + other + group"
TRUE = {frozenset(pair) for pair in [("x", "y"), ("group", "y"), ("y", "visits")]}


def test_a_fit_with_ties_and_a_factor_depends_on_no_order_scale_or_thread():
    data = mixed_table()
    fit = ps.podag(SPEC, data, **MODEL_FREE)
    assert pairs(fit) == TRUE and fit.edges.p_value.max() < 1e-8
    shuffled = data.sample(frac=1, random_state=0).iloc[:, ::-1].assign(y=lambda d: np.exp(d.y))
    again = ps.podag(SPEC, shuffled, n_jobs=2, **MODEL_FREE)
    assert pairs(again) == TRUE and sorted(again.edges.p_value) == sorted(fit.edges.p_value)


def test_the_seed_is_the_fits_unless_the_method_has_its_own():
    def answer(own, of_fit):
        return ps.ci_test(mixed_table(100), "x", "visits", "group", ps.KPC(random_state=own), random_state=of_fit)

    assert answer(None, 1) == answer(1, 2) != answer(None, 2)


def test_missing_values_are_dropped_test_by_test():
    rng = np.random.default_rng(3)
    values = rng.normal(size=(150, 4))
    values[rng.random(values.shape) < 0.1] = np.nan
    tester = ps.KPC().tester(dataset(values))
    for x in (0, 3):  # the same given variable on different rows
        complete = values[~np.isnan(values[:, [x, 1, 2]]).any(axis=1)][:, [x, 1, 2]]
        assert tester(x, 1, (2,)) == pytest.approx(ps.KPC().tester(dataset(complete))(0, 1, (2,)))
    data = mixed_table(600)
    assert pairs(ps.podag(SPEC, data.mask(rng.random(data.shape) < 0.05), missing="testwise", **MODEL_FREE)) == TRUE


def test_foci_keeps_a_candidate_that_it_cannot_judge():
    values = np.random.default_rng(4).normal(size=(100, 3))
    values[:50, 0] = values[50:, 1] = np.nan
    assert 1 in ps.FOCI().selector(dataset(values))(0, np.array([1, 2]))


def test_interactions_are_found():
    case = messy.make("interactions", 0, p=9, n=600)
    graph = ps.podag(case.layers, case.data, **MODEL_FREE).adjacency().loc[case.data.columns, case.data.columns]
    assert messy.rates(graph.to_numpy(dtype=bool), case)["f1"] >= 0.85


@pytest.mark.parametrize("method", [ps.FOCI, ps.KPC])
def test_bad_options_are_refused(method):
    with pytest.raises(ps.PodagError, match=f"{method.__name__}'s n_neighbors must be a whole number of at least 1"):
        method(n_neighbors=0)
    with pytest.raises(ps.PodagError, match="random_state"):
        method(random_state="seven")
