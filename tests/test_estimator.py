"""The scikit-learn estimator."""

import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator
from statsmodels.formula.api import logit, ols
from support import FOUR, four_nodes, quietly

import podag_stats as ps


def normal_score(formula, old, new):
    fit = ols(formula, old).fit()
    return stats.norm.logpdf(new[fit.model.endog_names], fit.predict(new), np.sqrt(fit.ssr / len(old))).mean()


def test_scikit_learns_own_checks_pass():
    quietly(check_estimator, ps.PODAG())


def test_the_score_is_the_held_out_log_likelihood():
    old, new = four_nodes(400), four_nodes(50, seed=1)
    estimator = ps.PODAG(FOUR).fit(old)
    expected = sum(normal_score(formula, old, new) for formula in ("x2 ~ 1", "x1 ~ x2", "y1 ~ x1", "y2 ~ x2 + y1"))
    for rows in (new, new.iloc[:, ::-1].assign(unused="a"), new.to_numpy()):
        assert estimator.score(rows) == pytest.approx(expected)
    assert np.mean([estimator.score(new[i : i + 1]) for i in range(len(new))]) == pytest.approx(expected)


def test_the_score_takes_factors_and_covariates():
    old, new = (
        four_nodes(600, seed).assign(y2=lambda d: 1 * (d.y2 > 0), x1=lambda d: np.where(d.x1 > 0, "a", "b"))
        for seed in (0, 1)
    )
    chance = logit("y2 ~ y1 + x1", old).fit(disp=False).predict(new)
    expected = normal_score("y1 ~ x1", old, new) + stats.bernoulli.logpmf(new.y2, chance).mean()
    assert ps.PODAG("y2 ~ y1", adjust=["x1"]).fit(old).score(new) == pytest.approx(expected, abs=1e-3)


def test_a_grid_search_prefers_the_level_that_finds_the_edges():
    search = quietly(GridSearchCV(ps.PODAG(FOUR), {"alpha": [1e-200, 0.01]}, cv=3).fit, four_nodes(300))
    assert search.best_params_ == {"alpha": 0.01} and len(search.best_estimator_.result_.edges) == 4


def test_scores_that_are_not_defined_are_refused():
    data = four_nodes(200).assign(n=np.arange(200) % 7)
    with pytest.raises(NotFittedError):
        ps.PODAG().score(data)
    for estimator, message in [(ps.PODAG(FOUR, model="copula"), "gaussian"), (ps.PODAG("count(n) ~ x1"), "counts")]:
        with pytest.raises(ps.PodagError, match=message):
            quietly(estimator.fit, data).score(data)
    with pytest.raises(ps.PodagError, match="missing values"):
        ps.PODAG(FOUR).fit(data).score(data.assign(x1=data.x1.where(data.x1 > 0)))


def test_every_form_of_data_is_accepted_and_errors_stay_ours(tmp_path):
    data = four_nodes(200).rename(index="s{}".format)
    data.to_csv(tmp_path / "rows.csv", index=False)
    forms = [data, tmp_path / "rows.csv", sparse.csr_matrix(data), [data[["x1", "x2"]], data[["y1", "y2"]]]]
    assert np.ptp([ps.PODAG().fit(form).score(form) for form in forms]) < 1e-9
    with pytest.raises(ps.PodagError, match=r"missing='drop'.*NaN"):
        ps.PODAG().fit(data.where(data < 2).to_numpy())
