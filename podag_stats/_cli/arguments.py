"""The flags of the ``podag`` command."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from podag_stats._fit.options import Option
from podag_stats._fit.settings import OPTIONS
from podag_stats._version import __version__

_KNOWLEDGE = ("required", "forbidden", "likely", "exogenous", "forbid_within")
FIT_OPTIONS = (*(each.argument for each in OPTIONS.values()), *_KNOWLEDGE, "n_jobs", "progress")
READ_OPTIONS = ("sep", "decimal", "encoding", "sheet", "header_line", "text_columns", "na_values", "transpose")

_EXAMPLES = """\
Later layers stand on the left of the formula, as in a regression. Put it in single quotes
if it has backticks, which a shell would otherwise run.

examples:
  podag fit data.csv "y1 + y2 ~ x1 + x2" --out edges.csv --plot graph.png
  podag fit data.xlsx 'disease ~ starts_with("gene") ~ age + sex' --missing testwise
  podag fit data.csv 'y ~ . - id | `blood pressure`' --search score --forbidden sex y
  podag fit traits.dta 'y ~ .' --with-transposed markers.csv --match-on id --na-values -9
  podag fit geno.bed 'starts_with("ENSG") ~ .' --with expression.bed.gz --covariates covariates.txt \\
      --nearby expression.bed.gz 1e6 --within 2 --fdr 0.05
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"podag: error: {message} (see '{self.prog} --help')\n")


def _number_or_word(text: str) -> float | str | None:
    """Leave it to the library to judge the value, so that both give the same message."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return None if text.lower() == "none" else text


def _flag(option: Option) -> tuple[str, dict[str, Any]]:
    """Derive an option's flag, and how argparse is to read it."""
    flag = "--" + option.argument.replace("_", "-")
    if option.takes == "switch":
        return (f"--no-{flag[2:]}", {"action": "store_false"}) if option.default else (flag, {"action": "store_true"})
    if not isinstance(option.takes, str):
        return flag, {"choices": option.takes}
    readers: dict[str, dict[str, Any]] = {
        "word": {"metavar": "NAME"},
        "number": {"type": _number_or_word, "metavar": "N"},
        "names": {"action": "append", "metavar": "NAME"},
    }
    return flag, readers[option.takes]


def parse(argv: Sequence[str]) -> dict[str, Any]:
    """Read the command line. An option that is not given is absent, so the library's default applies."""
    words: list[str] = []
    for word in argv:
        if words[-1:] == ["--na-values"] and re.match(r"-(?!-[a-z])", word):  # argparse takes -1e9 for a flag
            words[-1] += f"={word}"
        else:
            words.append(word)
    options = vars(_parsers()[0].parse_args(words))
    return options | {"within": True} if options.get("within") == [] else options


def fit_flags() -> list[argparse.Action]:
    """List the flags of ``podag fit``."""
    return [action for action in _parsers()[1]._actions if action.option_strings]


def _parsers() -> tuple[argparse.ArgumentParser, argparse.ArgumentParser]:
    """Build the parsers of ``podag`` and of ``podag fit``."""
    parser = _Parser(
        prog="podag",
        description="Learn a causal graph when a partial order of the variables is known.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"podag_stats {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{demo,fit}")
    about_demo = "Fit scikit-learn's diabetes data and print the summary."
    commands.add_parser("demo", help=about_demo, description=about_demo)
    about_fit = "Learn a graph from a table and print the summary."
    fit = commands.add_parser(
        "fit",
        help=about_fit,
        description=about_fit,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    fit.add_argument("data", help="a text, xlsx, Stata, SPSS, SAS, R, Parquet, Feather, PLINK or phenotype BED file")
    fit.add_argument("formula", help='the layers, as in "y1 + y2 ~ x1 + x2"')

    add = fit.add_argument_group("output").add_argument
    add("--out", metavar="EDGES.csv", help="write the table of edges")
    add("--plot", metavar="GRAPH.png", help="draw the graph, as PNG, PDF or SVG by the ending")
    add(
        "--fold",
        nargs="*",
        metavar="NAME",
        help="in the plot, write these variables' arrows in their targets' boxes; with no name, draw every arrow",
    )
    add("--save", metavar="FIT.json", help="save the fit, for podag_stats.load")
    add("--report", metavar="REPORT.html", help="write a report for a colleague, as one HTML file")
    add(
        "--effect",
        nargs=2,
        action="append",
        metavar=("SOURCE", "TARGET"),
        help="a total effect for the report, with its mediation and sensitivity; repeat for more",
    )
    add("--check", action="store_true", help="print the checks of the fit's assumptions after the summary")
    add("--refine", action="store_true", help="try the remedies that the checks point to, and keep those that help")
    add("--no-progress", dest="progress", action="store_false", help="never show a progress bar")

    add = fit.add_argument_group("method").add_argument
    for each in OPTIONS.values():
        flag, how = _flag(each)
        add(flag, dest=each.argument, help=each.help, **how)
        if each.argument == "weights":
            add("--strata", metavar="NAME", help="the column of a survey's strata")
            add("--clusters", metavar="NAME", help="the column of a survey's primary sampling units")
        elif each.argument == "within":
            add("--within", nargs="*", type=int, metavar="LAYER", help="learn same-layer edges only in these layers")
        elif each.takes == "switch":  # so that advice to go back to the default can be typed too
            opposite = flag.replace("--no-", "--", 1) if each.default else f"--no-{flag[2:]}"
            add(opposite, dest=each.argument, action="store_const", const=each.default, help=argparse.SUPPRESS)
    for name, verb in (("required", "must"), ("forbidden", "cannot"), ("likely", "may well")):
        add(
            f"--{name}",
            nargs=2,
            action="append",
            metavar=("SOURCE", "TARGET"),
            help=f"an edge that {verb} be in the graph; repeat for more",
        )
    add(
        "--nearby",
        nargs=2,
        metavar=("POSITIONS", "DISTANCE"),
        help="take cis windows as likely pairs; the file is a BED file, or a table of variable, chromosome and "
        "position, and a .bim file adds its markers",
    )
    add(
        "--exogenous",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="variables that nothing in the data causes, such as age or a randomised arm",
    )
    add(
        "--forbid-within",
        action="extend",
        nargs="+",
        type=int,
        metavar="LAYER",
        help="layers whose members are known not to act on each other",
    )
    add("--n-jobs", type=_number_or_word, metavar="N", help="threads, or -1 for all cores (default: 1)")

    add = fit.add_argument_group("reading the file (all are detected unless given)").add_argument
    add("--sep", help=r"the separator, such as ';' or '\t'")
    add("--decimal", help="the decimal mark, '.' or ','")
    add("--encoding", help="the text encoding, such as cp1250")
    add("--sheet", help="the name of the worksheet, or of the table in an R file")
    add(
        "--header-line",
        type=int,
        metavar="LINE",
        help="the line that holds the column names, counting from 1",
    )
    add(
        "--text-columns",
        action="append",
        metavar="NAME",
        help="a column to read as labels, not numbers; repeat for more",
    )
    add(
        "--na-values",
        action="append",
        metavar="CODE",
        help="a code for a missing value, such as -9, or age=99 for one column; repeat for more",
    )
    add("--transpose", action="store_true", help="the data file has its variables in rows, with their names first")

    add = fit.add_argument_group("further tables, matched on the names of the samples").add_argument
    add("--with", action="append", metavar="FILE", help="another table of the same samples; repeat for more")
    add("--with-transposed", action="append", metavar="FILE", help="the same, for a table with its variables in rows")
    add("--match-on", metavar="NAME", help="the column that names the samples (default: row names, or a shared column)")
    add(
        "--covariates",
        action="append",
        metavar="FILE",
        help="another table, with its samples in rows or in columns, all of whose variables are adjusted for",
    )
    return parser, fit
