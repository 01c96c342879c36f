"""The report: what the file holds, the call in it, and how it behaves in a browser."""

import html
import json
import os
import re
import shlex
import shutil
import warnings

import genomes
import numpy as np
import pandas as pd
import pytest

import podag_stats as ps
from podag_stats._cli import main
from podag_stats._fit import reading
from podag_stats._report.estimates import _numbers

pytestmark = pytest.mark.filterwarnings("ignore::podag_stats.PodagWarning")

FORMULA = "pain ~ sleep ~ dose ~ age + weight"
ODD_NAMES = ["</script><b>dose</b>", "a \"b\" & 'c' `d`", "{{ 7 * 7 }} \\ é", "<!-- x"]


def study(n=400, seed=0):
    """The true graph is age -- weight, age -> dose -> sleep -> pain and dose -> pain."""
    age, *noise = np.random.default_rng(seed).normal(size=(5, n))
    dose = age + noise[0]
    sleep = dose + noise[1]
    columns = {"age": age, "weight": age + noise[2], "dose": dose, "sleep": sleep, "pain": dose + sleep + noise[3]}
    return pd.DataFrame(columns)


def mixed(n=300):
    rng, data = np.random.default_rng(1), study(n)
    return data.assign(
        **{"blood level": np.exp(data.dose / 2 + rng.normal(size=n) / 3)},
        arm=rng.choice(["drug A", "drug B", "placebo"], n),
        years=rng.uniform(1, 3, n),
        visits=rng.poisson(np.exp(1 + data.age / 3)),
        time=rng.exponential(np.exp(-data.dose / 2)),
        status=rng.choice([0, 1, 2], n, p=[0.1, 0.1, 0.8]),
        site=np.arange(n) % 30,
        plate=rng.integers(3, size=n),
        w=rng.uniform(1, 2, n),
    )


def waves():
    rng, n = np.random.default_rng(2), 150
    x, y = rng.normal(size=(2, n))
    rows = []
    for wave in range(-3, 5):
        x, y = 0.3 * x + rng.normal(size=n), 0.6 * x + rng.normal(size=n)
        rows += [pd.DataFrame({"id": range(n), "wave": wave, "x": x, "y": y, "sex": np.arange(n) % 2})] * (wave > 0)
    return pd.concat(rows, ignore_index=True)


def holed():
    data = study(200)
    return data.assign(sleep=data.sleep.mask(np.arange(200) % 9 == 0))


@pytest.fixture(scope="module")
def fit():
    return ps.podag(FORMULA, study())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def page_of(fit, path, *arguments, **named):
    fit.report(path, *arguments, **named)
    return path.read_text(encoding="utf-8")


def text_of(page, section=None):
    if section:
        page = re.search(rf'<section id="{section}">.*?</section>', page, re.DOTALL)[0]
    page = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def call_in(page):
    return html.unescape(re.search(r'<pre id="call"[^>]*>(.*?)</pre>', page, re.DOTALL)[1])


def rerun(page, **supplied):
    exec(call_in(page), supplied)
    return supplied["fit"]


def graph_in(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page, re.DOTALL)[1])


def test_the_page_agrees_with_the_views(fit, path):
    page = page_of(fit, path, [{"source": "dose", "target": "pain", "per": 10, "level": 0.9}])
    total = fit.total_effect("dose", "pain", per=10, level=0.9).iloc[0]
    through = fit.mediation("dose", "pain", per=10).iloc[-1]
    effects = text_of(page, "effects")
    assert f"90% interval p-value per 10 units difference {total.estimate:.3g} {total.conf_low:.3g} to " in effects
    assert f"through sleep per 10 units difference {through.estimate:.3g} " in effects
    assert "adjusting for age." in effects and "robustness value" in effects
    for row in fit.effects().itertuples():
        assert f"{row.estimate:.3g} ({row.conf_low:.3g} to {row.conf_high:.3g})" in text_of(page, "edges")
    assert all(finding in text_of(page, "checks") for finding in fit.check().table.finding)
    names, edges = (graph_in(page)[part] for part in ("names", "edges"))
    assert {(names[a], names[b], kind == "directed", why) for a, b, kind, why in edges} == {
        (a, b, directed, fit.explain(a, b).text) for a, b, directed in fit.edges.iloc[:, :3].to_numpy()
    }
    assert "the robustness value (Cinelli and Hazlett, 2020)" in text_of(page, "methods")
    assert "arXiv:2403.16031" in page and not re.search(r'(src|href)="[^#]|url\(|@import', page)


def test_it_has_the_warnings_of_the_fit_and_of_each_effect(path):
    fit = ps.podag(FORMULA + " + flat", study().assign(flat=1.0))
    with pytest.warns(ps.PodagWarning) as caught:
        fit.total_effect("weight", "pain")
    page = page_of(fit, path, ("weight", "pain"))
    assert fit.cautions and all(caution in text_of(page) for caution in fit.cautions)
    assert all(str(each.message).split(". ")[0] in text_of(page, "effects") for each in caught)
    assert "The adjustment set could not be computed. No one set" in text_of(page)


def test_an_effect_that_cannot_be_computed_says_why(fit, path):
    with pytest.raises(ps.PodagError) as refused:
        fit.total_effect("pain", "age")
    with pytest.warns(ps.PodagWarning, match="The report lacks the effect of 'pain' on 'age'"):
        text = text_of(page_of(fit, path, [("pain", "age"), ("dose", "pain")]))
    assert f"The total effect could not be computed. {refused.value}" in text and "through sleep" in text


def test_a_loaded_fit_says_what_it_lacks_until_it_has_rows(fit, path, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded, effects = ps.load(tmp_path / "fit.json"), [("dose", "pain")]
    with pytest.warns(ps.PodagWarning, match="lacks the estimates of the edges, the checks, the effect"):
        page = page_of(loaded, path, effects)
    assert all("a saved fit does not hold" in text_of(page, part) for part in ("edges", "checks", "effects"))
    assert "adjusting for age." in page and len(graph_in(page)["edges"]) == 5
    with warnings.catch_warnings():
        warnings.simplefilter("error", ps.PodagWarning)
        assert page_of(loaded, path, effects, study()) == page_of(fit, path, effects)
    assert "These rows also chose" in text_of(page_of(fit, path))
    assert "played no part in choosing" in text_of(page_of(fit, path, data=study(seed=1)))


def test_it_holds_no_rows_nor_their_labels(path):
    data = ps.simulate(20).data
    data = data.set_axis([f"patient-{i}" for i in range(len(data))])
    data.iloc[:2] = 987.65 * np.random.default_rng(0).choice([-1, 1], (2, 20))
    fit = ps.podag(".", data)
    assert "patient-0" in str(fit.check())
    page = page_of(fit, path)
    assert "far out in several variables" in page and "patient-" not in page and "987.6" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effects": [("dose", "pian")]}, "Did you mean 'pain'"),
        ({"effects": [("dose", "dose")]}, "two different variables"),
        ({"effects": "dose"}, "pairs"),
        ({"effects": {"source": "dose", "target": "pain", "pre": 10}}, "may have level"),
        ({"effects": {"source": "dose", "target": "pain", "level": 95}}, "level"),
        ({"data": "no-such-file.csv"}, "no-such-file"),
    ],
)
def test_bad_input_leaves_the_old_file(fit, path, arguments, message):
    path.write_text("old")
    with pytest.raises(ps.PodagError, match=message):
        fit.report(path, **arguments)
    assert path.read_text() == "old"


def test_the_path_must_suit(fit, tmp_path):
    for name, message in (("data.csv", "ends in .html"), ("absent/report.html", "folder does not exist")):
        with pytest.raises(ps.PodagError, match=message):
            fit.report(tmp_path / name)


def test_ratios_near_one_keep_their_digits():
    assert _numbers([0.99962, 0.99939, 0.99985], True) == ["0.99962", "0.99939", "0.99985"]
    assert _numbers([1.5, 1.234, np.nan], True) == ["1.50", "1.23", ""]


def test_ratios_and_edges_are_stated_for_round_steps_and_levels_in_words(path):
    data = mixed().assign(dose=lambda d: 300 * d.dose, size=lambda d: np.where(d.sleep > 0, ">50", "<=50"))
    fit = ps.podag("Surv(time, status == 2) + pain ~ size ~ dose", data)
    page = page_of(fit, path, {"source": "dose", "target": "Surv(time, status == 2)", "scale": "ratio"})
    ratio = fit.total_effect("dose", "Surv(time, status == 2)", scale="ratio").estimate.item()
    slope = fit.effects().query("source == 'dose' and target == 'pain'").estimate.item()
    assert f"per 100 units hazard ratio {ratio**100:.2f}" in text_of(page, "effects")
    assert re.search(rf"{100 * slope:.3g} \([^)]*\) difference; per 100 units", text_of(page, "edges"))
    assert re.search("(up to|over) 50 compared with (up to|over) 50", text_of(page, "edges"))


FUNCTIONS = 'Surv(time, status == 2) ~ log(`blood level`) + count(visits, per=years) ~ factor(arm, ref="placebo") + age'
KNOWN = {"required": [("weight", "pain")], "forbidden": [("dose", "sleep")], "likely": [("age", "dose")]}
CASES = {
    "functions": (mixed, lambda d: ps.podag(FUNCTIONS, d, adjust=["factor(plate)"], exogenous=["arm"])),
    "knowledge": (study, lambda d: ps.podag(FORMULA, d, **KNOWN, forbid_within=[1], fdr=0.1, max_depth=None)),
    "partial order": (study, lambda d: ps.podag("sleep ~ dose ~ age; weight ~ age; pain", d, search="score")),
    "unordered": (study, lambda d: ps.pc("age + weight | dose", d, alpha=0.2, test="fisher_z", random_state=3)),
    "methods": (study, lambda d: ps.podag(FORMULA, d, screen=ps.SIS(count=1), test="f", within=[1], model="copula")),
    "remedies": (mixed, lambda d: ps.podag(FORMULA, d, groups="site", robust=True, hidden="auto")),
    "baseline": (study, lambda d: ps.naive(FORMULA, d, alpha=0.2).h_minus_j),
    "array": (lambda: study().to_numpy(), lambda d: ps.podag([[0, 1], [2, 3, 4]], d)),
    "odd names": (lambda: study().set_axis([*ODD_NAMES, "y"], axis=1), lambda d: ps.podag([ODD_NAMES, ["y"]], d)),
    "survey": (mixed, lambda d: ps.podag(FORMULA, d, weights=ps.Survey("w", clusters="site"))),
    "waves": (waves, lambda d: ps.podag("x + y ~ lag(x + y) ~ sex", d, groups="id", time="wave")),
    "imputed": (holed, lambda d: ps.podag(FORMULA, d, missing="impute", random_state=5)),
    "refined": (lambda: np.exp(study()), lambda d: ps.podag(FORMULA, d, alpha=0.005).refine()),
}


@pytest.mark.parametrize("case", CASES)
def test_the_call_reproduces_the_fit(case, path, tmp_path):
    make_data, make_fit = CASES[case]
    fit = make_fit(data := make_data())
    page = page_of(fit, path)
    assert "could not be computed" not in text_of(page, "edges")
    assert fit.steps.kept.any() == (case == "refined")
    assert all(reason in text_of(page, "checks") for reason in fit.steps.reason)
    fit.save(first := tmp_path / "first.json")
    rerun(page, data=data).save(second := tmp_path / "second.json")
    assert json.loads(second.read_text()) == json.loads(first.read_text())
    assert call_in(page_of(ps.load(first), path)) == call_in(page)


def test_a_fit_on_shortlisted_markers(path, tmp_path, monkeypatch):
    pytest.importorskip("bed_reader")
    monkeypatch.setattr(reading, "MOST_UNLISTED", 100)
    genes = genomes.simulate(tmp_path / "geno", 600, 0.9, n_genes=5, n_rows=200)
    data = [ps.read_plink(tmp_path / "geno"), genes]
    fit = ps.podag("starts_with('gene') ~ .", data, within=[2])
    page = page_of(fit, path)
    names, edges = (graph_in(page)[part] for part in ("names", "edges"))
    assert edges and {(names[a], names[b]) for a, b, *_ in edges} == set(map(tuple, fit.edges.iloc[:, :2].to_numpy()))
    assert f"leaves out {605 - len(names)} markers" in text_of(page)
    pd.testing.assert_frame_equal(rerun(page, data=data).edges, fit.edges)


def test_what_the_call_cannot_spell_out_is_named(path):
    oracle = ps.Oracle([("x", "m"), ("m", "y")])
    fit = ps.podag("y ~ m ~ x", None, test=oracle)
    page = page_of(fit, path)
    assert "test is Oracle(" in text_of(page, "methods")
    pd.testing.assert_frame_equal(rerun(page, test=oracle, screen=oracle).edges, fit.edges)


def test_the_command_writes_a_report_with_itself_as_the_call(path, tmp_path, capsys):
    study().to_csv(file := tmp_path / "my data.csv", index=False)
    words = ["fit", str(file), FORMULA, "--effect", "weight", "pain"]
    assert main(words) == 1 and "needs --report" in capsys.readouterr().err
    assert main([*words, "--report", str(file)]) == 1
    assert main([*words, "--report", str(path)]) == 0
    page = path.read_text(encoding="utf-8")
    assert "The effect of weight on pain" in page and "with --required" in text_of(page)
    path.unlink()
    assert main(shlex.split(call_in(page))[1:]) == 0 and path.read_text(encoding="utf-8") == page


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("Chromium or its driver is not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["headless", "no-first-run", f"user-data-dir={tmp_path_factory.mktemp('profile')}", "window-size=1100,1400"]
    flags += [f"disable-{part}" for part in ("gpu", "quic", "background-networking", "component-update", "sync")]
    for flag in flags + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


class Tab:
    """A report, open in the browser."""

    ENTER, ESCAPE, TAB = "\ue007", "\ue00c", "\ue004"

    def __init__(self, browser, path):
        self.browser = browser
        browser.get(path.as_uri())

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
        return self.browser.execute_script(script, selector)

    def press(self, *keys):
        for key in keys:
            self.browser.switch_to.active_element.send_keys(key)


@pytest.fixture
def opened(browser, path):
    yield lambda fit: (fit.report(path), Tab(browser, path))[1]
    assert browser.get_log("browser") == []  # no error, and no request that the page's policy had to block


def test_choosing_with_the_keyboard(fit, opened):
    tab = opened(fit)
    assert len(tab.texts(".node")) == len(tab.texts(".edge")) == 5
    tab.find("#search").send_keys("SLE", Tab.ENTER)
    assert tab.texts(".node title") == ["sleep", "dose", "pain"]
    assert tab.texts(".edge title") == ["dose → sleep", "sleep → pain"]
    assert tab.find("#count").text == "2 edges of sleep, of 5 in all."
    tab.press(Tab.TAB, Tab.ENTER)
    estimate = fit.effects().query("target == 'sleep'").estimate.item()
    assert fit.explain("dose", "sleep").text in tab.find("#detail").text
    assert f"{estimate:.3g} (" in tab.find("#detail").text
    tab.press(Tab.TAB, Tab.ENTER)
    assert tab.texts(".node.chosen title") == ["dose"] and not tab.find("#detail").text
    tab.press(Tab.ESCAPE)
    assert len(tab.texts(".node")) == len(tab.texts("#table tbody tr")) == 5


def test_the_table_sorts_and_leads_to_the_graph(fit, opened):
    tab = opened(fit)
    by_strength = fit.edges.sort_values("strength")
    tab.find("#table th:nth-child(4) button").click()
    assert tab.texts("#table td:nth-child(4)") == [f"{z:.1f}" for z in by_strength.strength]
    for reverse in (False, True):
        tab.find("#table th:nth-child(3) button").send_keys(Tab.ENTER)
        assert tab.texts("#table td:nth-child(3)") == sorted(fit.edges.target, reverse=reverse)
    tab.find("#table td button").click()
    assert tab.texts(".edge.chosen title") == ["age — weight"] and "if weight → age" in tab.find("#detail").text


def test_names_stay_text(opened):
    data = study().set_axis([*ODD_NAMES, "y"], axis=1).assign(y=lambda d: np.where(d.y > 0, "<b>high</b>", "low"))
    tab = opened(ps.podag([ODD_NAMES, ["y"]], data))
    assert tab.texts(".node title") == tab.texts("#columns tbody th") == [*ODD_NAMES, "y"]
    tab.find("#search").send_keys("</script", Tab.ENTER)
    tab.press(Tab.TAB, Tab.ENTER)
    assert ODD_NAMES[0] in tab.find("#detail strong").text and not tab.texts("b")
    assert "<b>high</b>" in tab.find("#columns").text


def test_each_arrow_ends_at_its_target_or_is_folded_into_its_box(opened):
    edges = [(a, b) for a in ("age", "sex") for b in "mtuy"] + [("m", "t"), ("t", "u"), ("u", "y"), ("m", "y")]
    tab = opened(ps.podag("y ~ u ~ t ~ m ~ age + sex", None, test=ps.Oracle(edges)))
    assert tab.texts(".node.folded title") == ["age", "sex"] and "folded" in tab.find("#tags").text
    for source, target in edges:
        mark = tab.find(f'[aria-label="{source} → {target}"] :is(.head, text)').rect
        box = tab.find(f'.node[aria-label="{target}"] rect').rect
        for start, size in (("x", "width"), ("y", "height")):
            assert box[start] - 2 < mark[start] + mark[size] and mark[start] < box[start] + box[size] + 2
    tab.find('[aria-label="sex → u"] text').click()
    assert "sex → u" in tab.find("#detail").text


def test_a_dense_graph_is_a_matrix(opened):
    truth = ps.simulate(40)
    fit = ps.podag(truth.layers, truth.data, alpha=0.1)
    tab = opened(fit)
    assert len(tab.texts(".edge rect")) == fit.adjacency().to_numpy().sum() > 45
    edge = fit.edges.query("directed").iloc[0]
    cell = tab.find(f'[aria-label="{edge.source} → {edge.target}"]')
    row = tab.find(f'.node[aria-label="{edge.source}"]').rect
    assert row["y"] < cell.rect["y"] < row["y"] + row["height"]
    cell.click()
    assert fit.explain(edge.source, edge.target).text in tab.find("#detail").text


def test_a_large_graph_opens_on_the_search(opened):
    rng = np.random.default_rng(0)
    hub = rng.normal(size=(100, 1))
    names = ["hub", *(f"gene{k}" for k in range(200))]
    data = pd.DataFrame(np.hstack([hub, 2 * hub + rng.normal(size=(100, 200))]), columns=names)
    tab = opened(ps.podag(". ~ hub", data, forbid_within=[2]))
    assert not tab.texts("svg") and tab.find("#count").text == "The first 150 of 200 edges."
    assert tab.browser.switch_to.active_element == tab.find("#search")
    tab.press("gene1", Tab.ENTER)
    assert tab.texts(".node title") == ["gene1", "hub"]
    tab.find('.node[aria-label="hub"]').click()
    assert "Direct effects (25 strongest of 200)" in tab.texts("svg .heading")
    tab.find("#more").click()
    assert len(tab.texts("#table tbody tr")) == 200


def test_a_confounded_pair_is_dashed(opened, path):
    u, v, a, b, *noise = np.random.default_rng(0).normal(size=(6, 2000))
    x = a + u + noise[0]
    data = pd.DataFrame({"a": a, "b": b, "x": x, "y": b + u + noise[1], "z": x + v})
    fit = ps.podag("y + z ~ x ~ a + b", data, confounding=True)
    tab = opened(fit)
    pairs = {f"{a} ↔ {b}" for a, b in zip(fit.confounded.source, fit.confounded.target, strict=True)}
    assert pairs and set(tab.texts(".edge.confounded title")) == pairs
    assert len(tab.texts(".edge.confounded .head")) == 2 * len(pairs)
    assert tab.find(".edge.confounded .line").value_of_css_property("stroke-dasharray") != "none"
    assert tab.texts("#table small").count("holds under confounding") == fit.edges.instrumented.sum()
    again = rerun(path.read_text(encoding="utf-8"), data=data)
    pd.testing.assert_frame_equal(again.confounded, fit.confounded)
    methods = text_of(page_of(fit, path, ("x", "y")), "methods")
    assert "by instrumental variables" in methods and "robustness value" not in methods
