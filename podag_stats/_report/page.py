"""Gather the parts of a report, and write the page."""

from __future__ import annotations

import base64
import hashlib
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from podag_stats._base.errors import PodagError, counted, listing, warn
from podag_stats._base.knowledge import UNORDERED
from podag_stats._base.models import uses_scores
from podag_stats._base.writing import write_atomically
from podag_stats._fit.advice import WARNING, written
from podag_stats._fit.cautions import ROUTINE
from podag_stats._fit.record import Record
from podag_stats._fit.rows import columns_of
from podag_stats._read.source import as_frame
from podag_stats._report import graph
from podag_stats._report.call import PYTHON, Dialect, call_of
from podag_stats._report.estimates import direct_effects, named_effect, requested
from podag_stats._report.methods import methods
from podag_stats._report.parts import Fit, Part, attempt
from podag_stats._result.columns import printable
from podag_stats._version import __version__

ENDINGS = (".html", ".htm")
_ROWS_AT_FIRST = 150  # of the table of edges
_MOST_COLUMNS = 100  # beyond which variables that were read alike share a row
_RANGE = "estimate_min and estimate_max give"
_ROW_LABELS = re.compile(r"(?<=far out in several variables) \(.*\)(?=, so the tests)", re.DOTALL)


def write_report(fit: Fit, path: str | os.PathLike[str], effects: Any, data: Any, dialect: Dialect = PYTHON) -> None:
    """Write the report of a fit; see `Result.report`."""
    _check_path(path)
    requests, record, whole = requested(fit._record, effects), fit._record, fit._whole
    if data is not None:
        as_frame(data, columns_of(record))  # data that cannot be read is an error, and no gap in the page
    has_rows = data is not None or fit._table is not None
    direct = attempt(lambda: direct_effects(fit, data), has_rows=has_rows)
    check = attempt(lambda: _checks(fit.check(data)), has_rows=has_rows)
    named = [named_effect(fit, request, data, has_rows) for request in requests]
    edges, call = graph.list_edges(fit, direct.value, dialect.reword), call_of(whole)
    needed = {"the estimates of the edges": direct, "the checks": check}
    needed |= {f"the effect of {each.source!r} on {each.target!r}": each.total for each in named}
    gaps = {name: part for name, part in needed.items() if part.failure}
    paragraph, references = methods(whole, named)
    page = _render(
        record=record,
        summary=fit.summary(),
        n_variables=len(whole.names),
        warnings=_cautions(record, has_checks=not check.failure),
        gaps=list(gaps),
        graph=graph.for_the_script(whole, record, edges),
        edges=edges,
        direct=direct,
        in_scores=uses_scores(record.for_effects.settings.model),
        check=check,
        steps=fit.steps.to_dict("records"),
        effects=named,
        columns=_columns(fit),
        methods=paragraph,
        references=references,
        code=dialect.code(call),
        supplied=[] if dialect.is_self_contained else call.supplied(),
        is_final_call=bool(record.refinement and not call.refine and not dialect.is_self_contained),
        reword=dialect.reword,
    )
    write_atomically(path, lambda temporary: temporary.write_bytes(page.encode("utf-8", "backslashreplace")))
    _warn_of(gaps)


def _check_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in ENDINGS:
        raise PodagError(f"A report is written to a file whose name ends in .html; got {path!r:.80}.")
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        fault = "it is a folder" if file.is_dir() else "its folder does not exist"
        raise PodagError(f"Cannot write {str(file)!r}: {fault}.")


def _warn_of(gaps: dict[str, Part]) -> None:
    by_reason = defaultdict(list)
    for name, part in gaps.items():
        by_reason[part.failure].append(name)
    for reason, names in by_reason.items():
        warn(f"The report lacks {listing(names, quote=False)}, and says so. {reason}")


def _cautions(record: Record, has_checks: bool) -> list[str]:
    """List the warnings of the fit, the gravest first."""
    ranked = sorted(record.cautions, key=lambda text: (not text.startswith(WARNING), text.startswith(ROUTINE)))
    return [text.replace("See fit.check()", "See the checks below") if has_checks else text for text in ranked]


def _checks(check: Any) -> dict[str, Any]:
    """Take the checks, without the labels of any outlying rows, which may identify people."""
    rows = {name: row._replace(finding=_ROW_LABELS.sub("", row.finding)) for name, row in check._findings.items()}
    return {"title": check._title(), "verdict": check._verdict, "rows": rows}


def _columns(fit: Fit) -> list[tuple[str, str, str]]:
    """Say how each variable and covariate was read, as (names, role, reading)."""
    record: Record = fit._whole
    layers, covariates = record.knowledge.layer.tolist(), record.settings.adjust
    columns = [*(record.columns or [None] * len(layers)), *(record.adjust_columns or [None] * len(covariates))]
    rows = [
        (layer == UNORDERED, layer, name, graph.layer_title(record, layer), _reading(column))
        for name, layer, column in zip(record.names, layers, columns, strict=False)
    ]
    rows.sort(key=lambda row: row[:2])
    rows += [
        (True, 0, name, "Adjusted for", _reading(column))
        for name, column in zip(covariates, columns[len(layers) :], strict=True)
    ]
    alike = defaultdict(list)
    for *_, name, role, reading in rows:
        alike[name if len(rows) <= _MOST_COLUMNS else None, role, reading].append(printable(name))
    return [(listing(names, quote=False), role, reading) for (_, role, reading), names in alike.items()]


def _reading(column: Any) -> str:
    if column is None:
        return "Not recorded in this saved fit"
    levels, form = list(map(printable, column.levels)), column.derived
    text = {
        "number": "A number" + ", with few values that may be codes" * column.few_values,
        "binary": f"Binary: {' against '.join(reversed(levels))}",
        "ordered": f"Ordered levels, as ranks: {listing(levels, 12, quote=False)}",
        "factor": f"A factor, with the reference first: {listing(levels, 12, quote=False)}",
        "count": "A count" + (f", per {printable(form.per)}" if form and form.per is not None else ""),
        "survival": f"A censored time, whose event is {''.join(levels[-1:])}",
    }[column.kind]
    return text + (f"; from {counted(form.lag, 'wave')} earlier" if form and form.lag else "")


def _for_the_page(message: str) -> str:
    """Point a message to the table on the page, which does not have the columns that it names."""
    return message.replace(f". {_RANGE}", ". The table gives").replace(_RANGE, "the table gives")


def _render(reword: Callable[[str], str], **parts: Any) -> str:
    import jinja2

    def text_of(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "advice": lambda text: reword(_for_the_page(text)),
        "name": printable,
        "counted": counted,
        "options": written,
        "listing": lambda items, most=30: listing(map(printable, items), most, quote=False),
    }
    environment.tests["known"] = lambda number: not math.isnan(number)
    script = text_of("report.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    fixed = {"style": text_of("report.css"), "script": script, "digest": digest, "version": __version__}
    return environment.from_string(text_of("report.html")).render(parts | fixed, at_first=_ROWS_AT_FIRST)
