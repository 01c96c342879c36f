"""Seeded property tests: what must hold of every fit, on any data."""

import numpy as np
import pandas as pd
import pytest
from support import PATHS, arrows, assert_respects_layers, every_path, quietly

import podag_stats as ps
from podag_stats._base import blocks as _blocks

VARIANTS = [*PATHS, *({"screen": screen} for screen in ("pcor", "sis", "lasso", "group_lasso")), {"within": False}]
every_variant = pytest.mark.parametrize("options", VARIANTS, ids=lambda options: "-".join(map(str, options.values())))


def awkward(seed, n_variables=14):
    """Dense and short, with a factor, genotypes and unordered variables, so that close calls abound."""
    truth = ps.simulate(n_variables, 3, degree=4, n_rows=150, random_state=seed)
    data = truth.data.assign(v2=pd.qcut(truth.data.v2, 3, labels=False), v7=np.where(truth.data.v7 > 0, "a", "b"))
    data["v9"] = pd.qcut(data.v9, 3, labels=["low", "mid", "high"]).astype(str)
    layers = {name: k for k, names in enumerate(truth.layers) for name in names}
    return layers | {"v5": None, "v11": None}, data


@every_variant
def test_order_of_rows_and_columns_and_threads_change_nothing(options):
    for seed in range(4):
        layers, data = awkward(seed)
        shuffled = data.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        one, other = (
            quietly(ps.podag, layers, data, **options),
            quietly(ps.podag, layers, shuffled, n_jobs=2, **options),
        )
        assert len(one.edges) > 0
        pd.testing.assert_frame_equal(one.edges, other.edges, check_exact=True)
        assert one.n_tests == other.n_tests


@every_variant
def test_scales_and_shifts_change_nothing(options):
    for seed in range(4):
        layers, data = awkward(seed)
        numbers = data.select_dtypes("number").columns
        scaled = data.assign(**(data[numbers] * np.geomspace(1e-9, 1e9, len(numbers)))).assign(
            v1=data.v1 + 1e9, v3=-data.v3
        )
        assert arrows(quietly(ps.podag, layers, scaled, **options)) == arrows(
            quietly(ps.podag, layers, data, **options)
        )


@every_variant
def test_wrong_layers_give_no_cycle_and_no_arrow_against_them(options):
    for seed in range(12):
        layers, data = awkward(seed)
        wrong = dict(zip(layers, np.random.default_rng(seed).permutation(list(layers.values())), strict=True))
        assert_respects_layers(quietly(ps.podag, wrong, data, alpha=0.05, **options))


@pytest.mark.parametrize("method", [ps.podag, ps.pc])
def test_a_test_that_answers_at_random_cannot_break_the_invariants(method):
    class Coin:
        def tester(self, data):
            return lambda x, y, given: (0.0, np.random.default_rng([data.seed, x, y, *given]).random())

    n_disputed = 0
    for seed in range(25):
        layers, data = awkward(seed, 12)
        layers |= dict.fromkeys(["v1", "v6", "v12"])
        options = {"screen": ps.SIS(count=4)} if method is ps.podag else {}
        fit = quietly(
            method,
            layers,
            data,
            test=Coin(),
            alpha=0.93,
            random_state=seed,
            forbidden=[("v3", "v4")],
            required=[("v12", "v1")],
            **options,
        )
        assert_respects_layers(fit)
        assert ("v12", "v1") in arrows(fit) and not {("v1", "v12"), ("v3", "v4")} & arrows(fit)
        n_disputed += any("disagreed" in caution for caution in fit.cautions)
    assert n_disputed > 10


@pytest.mark.parametrize("test", [ps.CdCov(n_resamples=99), "gcm"], ids=str)
def test_random_tests_give_the_same_graph_for_a_seed(test):
    truth = ps.simulate(6, model="additive", n_rows=120, degree=2)
    shuffled = truth.data.sample(frac=1, random_state=1).iloc[:, ::-1]
    one = ps.podag(truth.layers, truth.data, model="additive", test=test, random_state=3)
    other = ps.podag(truth.layers, shuffled, model="additive", test=test, random_state=3, n_jobs=2)
    assert len(one.edges) > 0
    pd.testing.assert_frame_equal(one.edges, other.edges, check_exact=True)


@pytest.mark.parametrize("search", ["tests", "score"])
def test_copula_ignores_increasing_transformations(search):
    truth = ps.simulate(15, random_state=5)
    bent = truth.data.assign(
        v1=np.exp(truth.data.v1), v4=truth.data.v4**3, v9=np.arctan(truth.data.v9), v12=np.exp(3 * truth.data.v12)
    )
    fits = [ps.podag(truth.layers, data, model="copula", search=search) for data in (truth.data, bent)]
    pd.testing.assert_frame_equal(fits[0].edges, fits[1].edges, check_exact=True)
    assert ps.compare(fits[1], truth).f1 > 0.85


@every_variant
def test_working_in_blocks_equals_the_stored_gram_matrix(options, monkeypatch):
    truth = ps.simulate(130, 4, n_rows=60, random_state=1)
    options = options | {"screen": ps.SIS(count=6)} if options.get("screen") in ("pcor", "sis") else options
    stored = quietly(ps.podag, truth.layers, truth.data, **options)
    monkeypatch.setattr(_blocks, "GRAM_COLUMNS", 0)
    assert not _blocks.make_blocks(truth.data.to_numpy(), np.zeros(130, dtype=int), False).gram.size
    assert arrows(quietly(ps.podag, truth.layers, truth.data, **options)) == arrows(stored) != set()


@every_path
def test_the_input_is_left_untouched(path):
    layers, data = awkward(0)
    numbers = data.select_dtypes("float").to_numpy().copy(order="F")
    before = data.copy(deep=True), numbers.copy()
    quietly(ps.podag, layers, data, **path)
    quietly(ps.podag, ".", numbers, **path)
    pd.testing.assert_frame_equal(data, before[0])
    np.testing.assert_array_equal(numbers, before[1])
