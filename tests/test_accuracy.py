"""Floors on accuracy, on seeds that the benchmarks do not use, and on the public data where it is present."""

import cases
import numpy as np
import pandas as pd
import pytest
from report import cis_edges, read_yeast
from support import public_data, quietly

import podag_stats as ps


def mean_scores(name, method=ps.podag, seeds=range(100, 104), **options):
    draws = [cases.make(name, seed) for seed in seeds]
    return pd.DataFrame(
        [ps.compare(quietly(method, case.layers, case.data, **options), case.dag) for case in draws]
    ).mean()


@pytest.mark.parametrize("name", ["p50-L2-d3", "p100-L2-d6"])
def test_the_score_search_beats_the_tests_which_beat_pc(name):
    by_tests = mean_scores(name).errors
    assert mean_scores(name, search="score").errors < by_tests < 0.7 * mean_scores(name, ps.pc, alpha=0.01).errors


def test_additive_models():
    assert mean_scores("add-p20-L2").f1 < 0.6
    assert mean_scores("add-p20-L2", model="additive").f1 >= 0.95
    assert mean_scores("add-p50-L5", model="additive", screen="group_lasso").f1 >= 0.95
    assert mean_scores("add-p20-L2", model="additive", search="score").errors <= 0.05


def test_the_learnt_penalty_rises_with_variables_and_falls_with_density():
    def level(n_variables, degree):
        truth = ps.simulate(n_variables, degree=degree)
        return ps.podag(truth.layers, truth.data, search="score").settings["alpha"]

    assert level(300, 2) < level(50, 2) < level(50, 8)


def test_cohort_with_and_without_holes():
    folder = public_data("tpc_cohort")
    layers, truth = pd.read_csv(folder / "layers.csv", index_col=0).layer, pd.read_csv(folder / "truth.csv")

    def f1(file, **options):
        return ps.compare(ps.podag(layers, folder / file, **options), truth).f1

    assert f1("data.csv.gz") >= 0.78
    assert f1("data_missing.csv.gz", missing="testwise") > 0.3 + f1("data_missing.csv.gz", missing="drop")


def test_all_of_yeast():
    folder = public_data("yeast")
    fit = quietly(ps.podag, *read_yeast(folder), n_jobs=2, progress=False)
    edges = cis_edges(fit, folder)
    assert len(edges) >= 300 and np.mean(edges.cis) >= 0.7
    assert {"LEU2", "URA3", "HO", "HAP1"} <= set(edges.target[edges.cis])
    assert sum(map(len, fit.copies.values())) == 2018
