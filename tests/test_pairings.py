"""Every pair of options is either refused, as the manual's table says, or finds a plain chain and its effect."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import pairs, quietly

import podag_stats as ps

DOCS = Path(__file__).parents[1] / "docs"
BUILD = runpy.run_path(str(DOCS / "build.py"))


def test_the_manuals_table_is_current():
    assert BUILD["pairings"]() in (DOCS / "choosing.md").read_text(encoding="utf-8"), "run python docs/build.py"


@pytest.mark.parametrize("labels", BUILD["pairs_of_options"](), ids=" ".join)
def test_a_pair_of_options(labels):
    rng, (person, wave) = np.random.default_rng(0), np.divmod(np.arange(320), 4)
    age, x, m, y = rng.normal(size=(4, 320))
    m += x
    data = pd.DataFrame({"x": x, "m": m, "y": y + m, "age": age, "id": person, "wave": wave, "weight": 1 + person % 3})
    options = {name: value for label in labels for name, value in BUILD["OPTIONS"][label].items()}
    data.loc[: 20 * ("missing" in options) - 1, "m"] = np.nan
    formula = "y ~ m ~ x" + " ~ lag(x + m + y)" * ("time" in options)
    if BUILD["is_refused"](*labels):
        with pytest.raises(ps.PodagError):
            ps.podag(formula, data, **options)
        return
    fit = quietly(ps.podag, formula, data, alpha=0.002, **options)
    assert pairs(fit) == {frozenset("xm"), frozenset("my")}
    effect = quietly(fit.total_effect, "x", "y").iloc[0]
    truth = 1 / np.sqrt(3) if "copula" in options.get("model", "") else 1
    assert abs(effect.estimate - truth) < 3 * effect.std_error < 0.6


@pytest.mark.parametrize("label", [label for label in BUILD["OPTIONS"] if not label.startswith("missing")])
def test_the_error_for_missing_values_advises_just_what_the_fit_accepts(label):
    rng, (person, wave) = np.random.default_rng(0), np.divmod(np.arange(80), 4)
    data = pd.DataFrame(rng.normal(size=(80, 3)), columns=["x", "y", "age"]).assign(id=person, wave=wave, weight=1)
    data.loc[3, "x"] = np.nan
    with pytest.raises(ps.PodagError, match="missing values") as error:
        ps.podag("y ~ x", data, **BUILD["OPTIONS"][label])
    assert "missing='drop'" in str(error.value)
    for choice in ("impute", "testwise"):
        assert (f"missing='{choice}'" in str(error.value)) != BUILD["is_refused"](label, f'missing="{choice}"')
