"""The Python side of the R package podag.

Only text, lists, single numbers and bytes cross. Some releases of reticulate corrupt matrices, missing
integers and pandas text, and a handle to a Python object dies with the R session.
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import podag_stats as ps
from podag_stats._base.errors import PodagError, PodagWarning
from podag_stats._base.writing import write_atomically
from podag_stats._fit.rows import recoded
from podag_stats._independence.registry import TESTS
from podag_stats._read.source import as_frame
from podag_stats._result import storage, summary
from podag_stats._screen.registry import SCREENS

# Raise this, here and in the R package's R/python.R, whenever what crosses changes its shape.
PROTOCOL = 1
_MOST_PIXELS = 25e6


def call(task: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Run a task, and return its warnings and its value or error as plain values."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PodagWarning)
        try:
            outcome = {"value": _TASKS[task](**{name: _from_r(value) for name, value in arguments.items()})}
        except PodagError as error:
            outcome = {"error": str(error)}
        except KeyboardInterrupt:
            outcome = {"interrupted": True}
        except Exception as error:  # R users get a condition, never a traceback
            outcome = {"error": f"Python failed with {type(error).__name__}: {error}"}
    return {**outcome, "warnings": list(dict.fromkeys(str(warning.message) for warning in caught))}


def _from_r(value: Any) -> Any:
    """Rebuild what R sent as a named list, which says what it holds."""
    if not isinstance(value, dict):
        return value
    return _READERS[value["is"]](**{name: _from_r(part) for name, part in value.items() if name != "is"})


def _matrix(values: bytes, n_rows: int, n_columns: int) -> np.ndarray:
    matrix = np.frombuffer(values, dtype="<f8").reshape(n_columns, n_rows).T
    return np.where(np.isnan(matrix), np.nan, matrix)  # R's NA is a signalling NaN, which upsets NumPy


def _frame(values: np.ndarray, names: list[str], others: list[dict[str, Any]]) -> pd.DataFrame:
    """Build a table from a matrix of numbers and codes. Rows count from 1, as R users read them in messages."""
    frame = pd.DataFrame(values, index=pd.RangeIndex(1, len(values) + 1))
    for column in others:
        frame.isetitem(column["index"], _column(values[:, column["index"]], column["kind"], column["levels"]))
    return frame.set_axis(pd.Index(names, dtype=object), axis=1)


def _column(values: np.ndarray, kind: str, levels: list[str]) -> Any:
    # Dates and lists cross as empty stand-ins: they are refused if, and only if, the spec names them.
    if kind == "date":
        return np.zeros(len(values), dtype="datetime64[s]")
    if kind == "other":
        return pd.Series([()] * len(values), dtype=object).to_numpy()
    if kind == "logical":
        return pd.array(values, dtype="boolean")
    codes = np.nan_to_num(values).astype(np.int64) - 1
    factor = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object), ordered=kind == "ordered")
    return np.asarray(factor, dtype=object) if kind == "text" else factor


def _graph(nodes: list[str], pairs: list[list[str]]) -> Any:
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(map(tuple, pairs))
    return graph


def _result(text: str, data: pd.DataFrame | None, screen: Any, test: Any) -> ps.Result:
    """Restore a fit with its rows, and with any screen or test that its text could only describe."""
    record = storage.from_json(text, "This fit")
    screen = test if screen is None and isinstance(test, ps.Oracle) and record.settings.method == "podag" else screen
    methods = {name: method for name, method in (("screen", screen), ("test", test)) if method is not None}
    record = replace(record, settings=replace(record.settings, **methods))
    return ps.Result(record, None if data is None else recoded(record, as_frame(data)))


_READERS: dict[str, Callable[..., Any]] = {
    "matrix": _matrix,
    "frame": _frame,
    "graph": _graph,
    "result": _result,
    "layers": lambda names, numbers: pd.Series(numbers[:, 0], index=pd.Index(names, dtype=object)),
    "method": lambda name, **options: {**SCREENS, **TESTS, "oracle": ps.Oracle}[name](**options),
}


def _columns(frame: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Write a table for R. Each column names its type, which an empty or missing one could not show."""
    columns = {}
    for name, column in frame.items():
        mode = {"f": "double", "i": "integer", "b": "logical"}.get(column.dtype.kind, "character")
        missing = column.isna().to_numpy()
        columns[str(name)] = {"mode": mode, "values": column[~missing].tolist(), "missing": missing.tolist()}
    return columns


def _plain(fit: ps.Result) -> dict[str, Any]:
    screening = fit.screening
    return {
        "json": storage.to_json(fit._record),
        "headline": summary.headline(fit._record),
        "summary": str(fit.summary()),
        "edges": _columns(fit.edges),
        "layers": _columns(fit.layers.reset_index()),
        "screening": {stage: list(map(list, screening[stage])) for stage in ("s0", "s1")},
        "copies": [[first, *rest] for first, rest in fit.copies.items()],
        # R's integers have 32 bits, and reticulate wraps a larger one round without a word.
        "settings": {key: float(value) if type(value) is int else value for key, value in fit.settings.items()},
        "n_tests": float(fit.n_tests),
        "rows_used": list(fit.rows_used),
        "cautions": fit.cautions,
    }


def _explain(fit: ps.Result, a: str, b: str) -> dict[str, Any]:
    why = fit.explain(a, b)
    return {**vars(why), "separating_set": None if why.separating_set is None else list(why.separating_set)}


def _picture(draw: Callable[..., Any], file: str | None, room: list[float], dpi: float, **options: Any) -> Any:
    """Save a figure to `file`, or return its pixels, scaled to fit a width and height of `room` inches."""
    import matplotlib

    if "matplotlib.pyplot" not in sys.modules and "MPLBACKEND" not in os.environ:
        matplotlib.use("agg")  # a window toolkit would compete with R's own
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure = np.ravel(draw(**options))[0].figure
    try:
        return _pixels(figure, room, dpi) if file is None else _save(figure, file)
    finally:
        plt.close(figure)


def _pixels(figure: Any, room: list[float], dpi: float) -> dict[str, Any]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    size = figure.get_size_inches()
    scale = min(1.5, *(room / size))
    # FreeType fails on type below a pixel or so.
    figure.set_dpi(min(max(30.0, dpi * scale), np.sqrt(_MOST_PIXELS / size.prod())))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    return {"rgba": bytearray(pixels), "shape": list(pixels.shape[:2]), "inches": (size * scale).tolist()}


def _save(figure: Any, file: str) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if os.path.splitext(file)[1][1:].lower() not in formats:
        raise PodagError(f"file must end in the name of a format, such as .pdf, .svg or .png; got {file!r}.")
    write_atomically(file, lambda temporary: figure.savefig(temporary, dpi=300))


_TASKS: dict[str, Callable[..., Any]] = {
    "podag": lambda **options: _plain(ps.podag(**options)),
    "pc": lambda **options: _plain(ps.pc(**options)),
    "naive": lambda **options: {name: _plain(fit) for name, fit in ps.naive(**options)._asdict().items()},
    "ci_test": lambda **options: ps.ci_test(**options)._asdict(),
    "cdcov": ps.cdcov,
    "effects": lambda fit, **options: _columns(fit.effects(**options)),
    "stability": lambda fit, **options: _columns(fit.stability(**options)),
    "explain": _explain,
    "plot": lambda fit, **options: _picture(fit.plot, **options),
    "plot_effects": lambda fit, **options: _picture(fit.plot_effects, **options),
}
