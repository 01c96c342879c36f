"""The command line."""

import csv
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import FOUR, arrows, four_nodes, public_data

import podag_stats as ps
from podag_stats._cli import main
from podag_stats._cli.advice import for_the_shell
from podag_stats._cli.arguments import parse
from podag_stats._fit.settings import OPTIONS


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    four_nodes().to_csv("data.csv", index=False)
    return tmp_path


def test_demo_runs_as_a_program_without_heavy_imports():
    code = (
        "import sys, podag_stats._cli as c; c.main(['demo']); "
        "print(sorted({'matplotlib', 'statsmodels', 'pygam', 'rpy2', 'r_bridge'} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "1  age, sex" in output and "bmi -> progression" in output and output.endswith("[]\n")


def test_fit_writes_what_the_library_gives(folder, capsys):
    flags = (
        "--out edges.csv --plot graph.png --save fit.json --screen lasso --alpha 0.001 "
        "--max-depth none --n-jobs 2 --required x2 y1 --forbidden x1 x2"
    )
    assert main(["fit", "data.csv", FOUR, *flags.split()]) == 0
    expected = ps.podag(
        FOUR, "data.csv", screen="lasso", alpha=0.001, max_depth=None, required=[("x2", "y1")], forbidden=[("x1", "x2")]
    )
    assert capsys.readouterr() == (f"{expected.summary()}\n", "")
    pd.testing.assert_frame_equal(pd.read_csv("edges.csv"), expected.edges, check_dtype=False)
    assert arrows(ps.load("fit.json")) == arrows(expected) and (folder / "graph.png").read_bytes().startswith(
        b"\x89PNG"
    )


@pytest.mark.parametrize("names", [["=1+1", "@SUM(A1)", "+x", "-y"], ["\t=a", "b;=c", " =d", "fine-name"]])
@pytest.mark.parametrize("delimiter", ",;")
def test_a_spreadsheet_finds_no_formula_in_the_edge_table(folder, names, delimiter):
    four_nodes().set_axis(names, axis=1).to_parquet("odd.parquet")
    assert main(["fit", "odd.parquet", ".", "--out", "edges.csv"]) == 0
    with open("edges.csv", newline="") as file:
        rows = list(csv.reader(file, delimiter=delimiter))
    assert len(rows) == 5 and not any(re.match(r"\s*[=+\-@]", cell) for row in rows for cell in row)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", FOUR], "absent.csv"),
        (["data.csv", FOUR, "--alpha", "2"], "between 0 and 1"),
        (["data.csv", FOUR, "--max-depth", "2.5"], "whole number"),
        (["data.csv", FOUR, "--out", "data.csv"], "would overwrite the data"),
        (["data.csv", FOUR, "--out", "a.csv", "--save", "a.csv"], "would overwrite"),
        (["data.csv", FOUR, "--save", "no/fit.json"], "folder does not exist"),
        (["data.csv", FOUR, "--plot", "graph.doc"], "must end in"),
        (["holes.csv", FOUR], "--missing testwise"),
    ],
)
def test_errors_are_one_line_and_write_nothing(folder, capsys, arguments, message):
    four_nodes().mask(lambda d: d > 3).to_csv("holes.csv", index=False)
    assert main(["fit", *arguments]) == 1
    output, error = capsys.readouterr()
    assert output == "" and error.startswith("podag: error: ") and error.count("\n") == 1 and message in error
    assert sorted(file.name for file in folder.iterdir()) == ["data.csv", "holes.csv"]


def test_usage_errors_and_help(capsys):
    for arguments, status in ((["fit", "data.csv"], 2), (["fit", "--help"], 0)):
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        assert stopped.value.code == status
    output, error = capsys.readouterr()
    assert error.count("\n") == 1 and "formula" in error and "examples:" in output and "--missing" in output


def test_warnings_are_one_line(folder, capsys):
    four_nodes().assign(flat=0).to_csv("data.csv", index=False)
    assert main(["fit", "data.csv", "."]) == 0
    assert capsys.readouterr().err == "podag: warning: Constant or empty columns have no edges: 'flat'.\n"


def test_the_warning_names_the_flag_that_prints_the_checks(folder, capsys):
    data = four_nodes()
    data.iloc[:3] = 30 * np.random.default_rng(0).normal(size=(3, 4))
    data.to_csv("data.csv", index=False)
    assert main(["fit", "data.csv", FOUR]) == 0
    assert re.search(r"--robust.*Add --check for details\.", capsys.readouterr().err)
    assert main(["fit", "data.csv", FOUR, "--check"]) == 0
    assert re.search(r"FAILED +outlying rows .* --robust\b", " ".join(capsys.readouterr().out.split()))


def test_multitrait_from_the_command_line(folder):
    path = public_data("multitrait") / "data.csv"
    formula = 'matches("^X[0-9]|oside$") ~ .'
    flags = "--missing testwise --model copula --out edges.csv --plot graph.svg"
    assert main(["fit", str(path), formula, *flags.split()]) == 0
    edges = pd.read_csv("edges.csv")
    assert (edges.source_layer < edges.target_layer).any() and edges.source.str.contains("/").any()
    assert (folder / "graph.svg").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Give text_columns=['stage'] to read_table.", "Give --text-columns stage."),
        ("Give text_columns=['a b', \"it's\"].", "Give --text-columns 'a b' --text-columns 'it'\"'\"'s'."),
        ("Use within=False, not within=True.", "Use --no-within, not --within."),
        ("Use within=[2, 3].", "Use --within 2 3."),
        ('Use model="copula" or alpha=0.01.', "Use --model copula or --alpha 0.01."),
        ("Use screen='forward', 'lasso' or 'sis'.", "Use --screen forward, --screen lasso or --screen sis."),
        ("na_values=[-9, '-', '-x', '<5']", "--na-values -9 --na-values - --na-values=-x --na-values '<5'"),
        ("na_values={'age': [98, 99]}", "--na-values age=98 --na-values age=99"),
        ("Do pass data.T, or read it with transpose=True.", "Do read it with --transpose."),
        ("Give sep= or header_line=.", "Give --sep or --header-line."),
        ("Raise max_depth, as in max_depth=None.", "Raise --max-depth, as in --max-depth none."),
        ("Give forbidden=[('a', 'b c')].", "Give --forbidden a 'b c'."),
        ("The test's 'alpha=1 to read_table' and \"max_depth\" need sep=';'.", None),
        ("A fault, in Forward(alpha=0.1) with sep=';'.\n    y ~ alpha=2\n        ^", None),
    ],
)
def test_advice_is_in_the_words_of_the_shell(python, shell):
    assert for_the_shell(python) == (shell or python.replace("sep=';'", "--sep ';'"))


@pytest.mark.parametrize("option", OPTIONS.values(), ids=OPTIONS)
def test_advice_on_any_option_can_be_typed(option):
    values = {"switch": [True, False], "number": [3, 0.05], "word": ["a b"], "names": [["a", "b c"]]}
    for value in values[option.takes] if isinstance(option.takes, str) else option.takes:
        flags = shlex.split(for_the_shell(f"{option.argument}={value!r}"))
        assert parse(["fit", "data.csv", ".", *flags])[option.argument] == value


def test_missing_codes_that_look_like_flags():
    codes = ["-9", "-", "-1e9", "-9,5", "---"]
    assert parse(["fit", "data.csv", ".", *(w for code in codes for w in ("--na-values", code))])["na_values"] == codes


def test_only_columns_in_use_stop_a_fit_and_the_advice_works(folder, capsys):
    four_nodes().assign(stage=["1", "2", "3", "3a"] * 250).to_csv("data.csv", index=False)
    assert main(["fit", "data.csv", FOUR]) == 0
    assert main(["fit", "data.csv", "y1 ~ x1 + stage"]) == 1
    error = capsys.readouterr().err
    assert "'3a' on line 5" in error and error.endswith("give --text-columns stage.\n") and "--na-values 3a" in error
    assert main(["fit", "data.csv", "y1 ~ x1 + factor(stage)", "--text-columns", "stage"]) == 0
    assert main(["fit", "data.csv", "y1 ~ x1 + stage", "--na-values", "stage=3a", "--missing", "drop"]) == 0
    assert "750 of 1,000" in capsys.readouterr().out


def test_cautions_are_in_the_words_of_the_shell(folder, capsys):
    assert main(["fit", "data.csv", ".", "--max-depth", "0"]) == 0
    cautions = " ".join(capsys.readouterr().out.partition("Cautions")[2].split())
    assert "--search score" in cautions and "search=" not in cautions


def test_further_tables_are_matched_on_sample_names(folder, capsys):
    data = four_nodes().rename_axis("id")
    data[["y1"]].reset_index().to_stata("first.dta", write_index=False)
    data[["y2"]].sample(frac=1, random_state=0).to_csv("second.csv")
    data[["x1", "x2"]][::-1].T.to_csv("third.csv")
    command = ["fit", "first.dta", FOUR, "--with", "second.csv", "--with-transposed", "third.csv", "--sep", ","]
    assert main([*command, "--match-on", "id", "--out", "edges.csv"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("edges.csv"), ps.podag(FOUR, data).edges, check_dtype=False)
    for more, message in [
        ([], "as in --match-on id."),
        (["--match-on", "id", "--na-values", "y3=9"], "'y3' is not a column"),
        (["--match-on", "id", "--out", "second.csv"], "would overwrite the data"),
    ]:
        assert main([*command, *more]) == 1
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "absent"),
    [
        ("--exogenous x1 x2", {("x1", "x2")}),
        ("--exogenous x1 --exogenous x2", {("x1", "x2")}),
        ("--forbid-within 2", {("y1", "y2")}),
        ("--forbid-within 1 2", {("x1", "x2"), ("y1", "y2")}),
    ],
)
def test_knowledge_as_flags(folder, flags, absent):
    assert main(["fit", "data.csv", FOUR, *flags.split(), "--save", "fit.json"]) == 0
    found = arrows(ps.load("fit.json"))
    assert found & {("x1", "x2"), ("y1", "y2")} == {("x1", "x2"), ("y1", "y2")} - absent and ("x1", "y1") in found


@pytest.mark.parametrize("option", [{"exogenous": ["age", "blood pressure"]}, {"forbid_within": [1, 2]}])
def test_advice_on_knowledge_can_be_typed(option):
    ((name, value),) = option.items()
    assert parse(["fit", "data.csv", FOUR, *shlex.split(for_the_shell(f"{name}={value}"))])[name] == value


def test_the_plot_folds_the_arrows_that_are_named(tmp_path, capsys):
    x, noise = np.random.default_rng(0).normal(size=(2, 100))
    pd.DataFrame({"x": x, "y": x + noise}).to_csv(file := tmp_path / "data.csv", index=False)
    words, figure = ["fit", str(file), "y ~ x"], tmp_path / "graph.svg"
    assert main([*words, "--fold", "x"]) == 1 and "needs --plot" in capsys.readouterr().err
    for names in (["x"], []):
        assert main([*words, "--plot", str(figure), "--fold", *names]) == 0
        assert ("are folded" in figure.read_text(encoding="utf-8")) == bool(names)
