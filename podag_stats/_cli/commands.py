"""What the ``podag`` command does."""

from __future__ import annotations

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from podag_stats._api.fitting import podag
from podag_stats._api.result import Result
from podag_stats._base.errors import PodagError, PodagWarning
from podag_stats._base.writing import write_atomically
from podag_stats._cli.advice import for_the_shell
from podag_stats._cli.arguments import FIT_OPTIONS, parse
from podag_stats._cli.report import check_report_flags, report
from podag_stats._cli.tables import covariates, input_files, read_nearby, read_tables
from podag_stats._fit.advice import WARNING
from podag_stats._read.source import open_data
from podag_stats._read.survey import Survey
from podag_stats._result.checks import steps_as_text

_DEMO_FORMULA = "progression ~ blood_pressure + glucose + hdl + ldl + log_triglycerides ~ bmi ~ age + sex"
_DEMO_NAMES = {
    "s1": "cholesterol",
    "s2": "ldl",
    "s3": "hdl",
    "s4": "cholesterol_ratio",
    "s5": "log_triglycerides",
    "s6": "glucose",
    "bp": "blood_pressure",
    "target": "progression",
}
_FIGURE_ENDINGS = (".png", ".pdf", ".svg")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    options = parse(words) | {"words": words}
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a letter of some name
    with warnings.catch_warnings():
        warnings.simplefilter("always", PodagWarning)
        warnings.showwarning = lambda message, *_, **__: _report("warning", message)
        try:
            _demo() if options["command"] == "demo" else _fit(options)
            sys.stdout.flush()
        except PodagError as error:
            _report("error", error)
            return 1
        except KeyboardInterrupt:
            _report("error", "interrupted")
            return 130
        except BrokenPipeError:  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _report(kind: str, message: object) -> None:
    print(f"podag: {kind}: {for_the_shell(str(message))}", file=sys.stderr)


def _print_summary(fit: Result) -> None:
    print(fit.summary()._reworded(for_the_shell))


def demo_data() -> Any:
    """Return scikit-learn's diabetes data, with readable names."""
    from sklearn.datasets import load_diabetes

    return load_diabetes(as_frame=True, scaled=False).frame.rename(columns=_DEMO_NAMES)


def demo_fit() -> Result:
    """Fit the demo's graph."""
    return podag(_DEMO_FORMULA, demo_data(), search="score")


def _demo() -> None:
    print("The diabetes data of Efron et al. (2004): how does body mass bear on the disease's progression?")
    print(f"ps.podag({_DEMO_FORMULA!r}, data, search='score')")
    print("(The first run compiles, and takes longer.)\n", flush=True)
    fit = demo_fit()
    _print_summary(fit)
    print(f"\n{fit.check()}")
    print("\nParents of progression in the graph:", ", ".join(fit.edges.query("target == 'progression'").source))


def _fit(options: dict[str, Any]) -> None:
    check_report_flags(options)
    _check_outputs(options)
    tables = read_tables(options)
    data = open_data(tables)
    if "covariates" in options:
        options = options | {"adjust": [*options.get("adjust", ()), *covariates(options, tables, data)]}
    if design := {part: options[part] for part in ("strata", "clusters") if part in options}:
        if "weights" not in options:
            raise PodagError(f"--{next(iter(design))} describes a survey, so it needs --weights too.")
        options = options | {"weights": Survey(options["weights"], **design)}
    if "nearby" in options:
        if "likely" in options:
            raise PodagError("Give --likely or --nearby, not both.")
        options = options | {"likely": read_nearby(*options["nearby"])}
    with warnings.catch_warnings():
        if "refine" in options:  # which warns of what is left
            warnings.filterwarnings("ignore", WARNING, PodagWarning)
        fit = podag(options["formula"], data, **{name: options[name] for name in FIT_OPTIONS if name in options})
    if "refine" in options:
        fit = fit.refine(**{name: options[name] for name in ("n_jobs", "progress") if name in options})
    if "save" in options:
        fit.save(options["save"])
    if "out" in options:
        _write_edges(fit, options["out"])
    if "plot" in options:
        _write_figure(fit, options["plot"], options.get("fold", "auto"))
    _print_summary(fit)
    if "refine" in options:
        print(f"\n{for_the_shell(steps_as_text(fit._record))}")
    if "check" in options:
        print(f"\n{fit.check()._reworded(for_the_shell)}")
    if "report" in options:
        report(fit, options)


def _check_outputs(options: dict[str, Any]) -> None:
    """Refuse, before a long fit, a file that could not be written or that would overwrite another."""
    inputs = [*(path for path, _ in input_files(options)), *options.get("nearby", ())[:1]]
    taken = {Path(path).expanduser().resolve(): "the data" for path in inputs}
    for flag in (flag for flag in ("out", "plot", "save", "report") if flag in options):
        path = Path(options[flag]).expanduser().resolve()
        if path in taken:
            raise PodagError(f"--{flag} {options[flag]!r} would overwrite {taken[path]}. Choose another file.")
        if path.is_dir() or not path.parent.is_dir():
            fault = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise PodagError(f"Cannot write --{flag} {options[flag]!r}: {fault}.")
        taken[path] = f"the file of --{flag}"
    if "fold" in options and "plot" not in options:
        raise PodagError("--fold chooses how the graph is drawn, so it needs --plot too.")
    if "plot" in options and Path(options["plot"]).suffix.lower() not in _FIGURE_ENDINGS:
        raise PodagError(f"--plot must end in {', '.join(_FIGURE_ENDINGS)}; got {options['plot']!r}.")
    if "out" in options and Path(options["out"]).suffix.lower() in (".xlsx", ".xls", ".parquet"):
        raise PodagError(
            f"--out writes CSV text, which a spreadsheet opens; give it a .csv name, not {options['out']!r}."
        )


def _write_edges(fit: Result, path: str) -> None:
    edges = fit.edges
    for end in ("source", "target"):
        edges[end] = edges[end].map(_as_text)
    sep = "\t" if path.lower().endswith(".tsv") else ","
    write_atomically(path, lambda temporary: edges.to_csv(temporary, index=False, sep=sep, encoding="utf-8"))


def _as_text(name: object) -> str:
    """Put an apostrophe wherever a spreadsheet could start a formula.

    That is at the front of the name, and after a semicolon or tab, where some locales start a new cell.
    """
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", str(name))


def _write_figure(fit: Result, path: str, fold: Any) -> None:
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    figure: Any = fit.plot(fold=fold).figure
    try:
        write_atomically(path, lambda temporary: figure.savefig(temporary, bbox_inches="tight"))
    finally:
        plt.close(figure)
