"""Seeded property tests: what must hold of every fit, on any data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import PATHS, arrows, assert_respects_layers, every_path, quietly

import podag_stats as ps
from podag_stats._base import blocks as _blocks
from podag_stats._base.selection import FULL
from podag_stats._independence import regression
from podag_stats._methods.score.parent_sets import Pools, choose_parents
from podag_stats._screen.columnwise import RoughGram
from podag_stats._screen.forward import _ForwardSelector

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


def close_calls(seed, n_rows, n_columns):
    """Columns with a few shared causes, many of which differ from another by less than single precision can see."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_rows, 6)) @ rng.normal(size=(6, n_columns)) + rng.normal(size=(n_rows, n_columns))
    for j in range(n_columns // 2, n_columns):
        values[:, j] = values[:, rng.choice(j, rng.integers(1, 3))].sum(axis=1)
        values[:, j] += rng.choice([0, 1e-7, 3e-3, 0.1]) * rng.normal(size=n_rows)
    return (values - values.mean(axis=0)) / values.std(axis=0), np.zeros(n_columns, dtype=np.int64)


@pytest.mark.parametrize(("gram", "share"), [(True, 0.9), (False, 0.9), (False, 0.02)])
@pytest.mark.parametrize("alpha", [0.001, 0.05])
def test_single_precision_does_not_change_what_the_screen_selects(gram, share, alpha):
    for seed in range(3):
        selector = _ForwardSelector(_blocks.make_blocks(*close_calls(seed, 60, 1100), False, gram), alpha)
        rng = np.random.default_rng(seed)
        targets, candidates = rng.choice(1100, 60, replace=False), rng.permutation(1100)
        allowed = (rng.random((60, 1100)) < share) & (candidates != targets[:, None])
        fast, exact = selector.select(targets, candidates, allowed), selector._in_step(targets, candidates, allowed)
        assert exact.kept.sum() > 60
        np.testing.assert_array_equal(fast.kept, exact.kept)
        np.testing.assert_array_equal(fast.doubts[FULL], exact.doubts[FULL])


def test_blocks_with_few_candidates_each_are_screened_alike_alone_and_together():
    values, n_levels = close_calls(0, 80, 1100)
    values[:, ::5], n_levels[::5] = np.digitize(values[:, ::5], [-0.5, 0.5]), 3
    selector = _ForwardSelector(_blocks.make_blocks(values, n_levels, False, False), 0.01)
    targets, candidates = np.arange(30), np.arange(30, 1100)
    allowed = np.random.default_rng(0).random((30, 1070)) < 0.02
    alone = selector.select(targets, candidates, allowed).kept
    assert alone.sum() > 30
    np.testing.assert_array_equal(alone, selector._in_step(targets, candidates, allowed).kept)


def test_the_single_precision_gram_matrix_is_not_sent_to_workers():
    columns = np.random.default_rng(0).normal(size=(700, 5))
    rough = RoughGram(columns)
    np.testing.assert_allclose(rough(), columns @ columns.T, atol=1e-5)
    sent = pickle.dumps(rough)
    assert len(sent) < 2 * columns.nbytes
    np.testing.assert_array_equal(pickle.loads(sent)(), rough())


def with_a_factor(values, n_levels):
    """Blocks of these columns and of a factor, which calls for the general code even where it takes no part."""
    return _blocks.make_blocks(np.column_stack([values, np.arange(len(values)) % 3]), np.append(n_levels, 3), False)


def test_the_test_of_single_columns_is_the_test_of_blocks():
    rng = np.random.default_rng(0)
    values, n_levels = close_calls(0, 12, 16)
    values = values[:, [*range(8), 0, 1]]
    values[:, 9] = (values[:, 1] + values[:, 2]) / (values[:, 1] + values[:, 2]).std()
    each = _blocks.make_blocks(values, n_levels[:10], False), with_a_factor(values, n_levels[:10])
    spaces, answers = [regression.workspace(blocks, True, 11) for blocks in each], []
    for _ in range(300):
        y, *others = rng.permutation(10)
        given = np.array(others[: rng.integers(10)], dtype=np.int64)
        answers.append([regression.test_each(space, np.array(others), y, given) for space in spaces])
    single, general = np.swapaxes(answers, 0, 1)
    assert 0.1 < np.isnan(general).mean() < 0.7
    sure = np.isfinite(general[..., 0])
    np.testing.assert_array_equal(np.isfinite(single[..., 0]), sure)
    np.testing.assert_allclose(single[sure], general[sure], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("n_rows", [14, 200])
def test_the_parents_among_single_columns_are_those_among_blocks(n_rows):
    for seed in range(10):
        rng, values = np.random.default_rng(seed), ps.simulate(30, degree=6, n_rows=n_rows, random_state=seed).data
        values, n_levels = ((values - values.mean()) / values.std(ddof=0)).to_numpy(), np.zeros(30, dtype=np.int64)
        target, source = np.nonzero(~np.eye(30, dtype=bool))
        start, none, position = np.searchsorted(target, np.arange(32)), source[:0], rng.random(31)
        prices, required = rng.uniform(4, 8, len(source)), rng.random(len(source)) < 0.02
        pools = Pools(start, source, prices, required, none, none, none, position, position, np.arange(31))
        general = choose_parents(with_a_factor(values, n_levels), pools, position)
        blocks = _blocks.make_blocks(values, n_levels, False)
        single = choose_parents(blocks, pools._replace(start=start[:-1]), position[:-1])
        assert general[0].sum() > 30
        np.testing.assert_array_equal(single[0], general[0])
        np.testing.assert_allclose(single[1], general[1], atol=1e-5)
