"""The checks of a fit, as a table, as text and as HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from podag_stats._base.errors import counted
from podag_stats._check.evidence import Finding
from podag_stats._result.markup import as_html, html_table

_MARKS = {True: "ok", False: "FAILED", None: "-"}


class Check:
    """Whether the data meets the assumptions of a fit. It prints as text, and shows as HTML in a notebook."""

    def __init__(self, findings: dict[str, Finding], failures: list[tuple[Any, ...]]) -> None:
        self._findings = findings
        self._failures = failures

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return all(finding.ok is not False for finding in self._findings.values())

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check: `ok` (missing if it could not be made), the `finding` and the `remedy`."""
        rows = [finding[:3] for finding in self._findings.values()]
        index = pd.Index(list(self._findings), name="check")
        return pd.DataFrame(rows, index, ["ok", "finding", "remedy"]).astype({"ok": "boolean"})

    @property
    def failures(self) -> pd.DataFrame:
        """The implied independences that fail, the worst first: source, target, given and p_value."""
        return pd.DataFrame(self._failures, columns=["source", "target", "given", "p_value"])

    def __repr__(self) -> str:
        width = max(map(len, self._findings))
        lines = [self._title(), ""]
        for name, finding in self._findings.items():
            first = f"  {_MARKS[finding.ok]:<6}  {name:<{width}}  "
            text = f"{finding.finding} {finding.remedy}"
            lines.append(
                textwrap.fill(
                    text, 110, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False
                )
            )
        return "\n".join(lines)

    def to_html(self) -> str:
        """Return the checks as a fragment of HTML."""
        rows = ((_MARKS[finding.ok], name, finding.finding, finding.remedy) for name, finding in self._findings.items())
        return as_html(f"<p><strong>{html.escape(self._title())}</strong></p>", html_table(rows))

    _repr_html_ = to_html

    def _reworded(self, reword: Callable[[str], str]) -> Check:
        """Put the advice into the words of the shell or of R."""
        findings = {
            name: each._replace(finding=reword(each.finding), remedy=reword(each.remedy))
            for name, each in self._findings.items()
        }
        return Check(findings, self._failures)

    def _title(self) -> str:
        made = [finding.ok for finding in self._findings.values() if finding.ok is not None]
        if all(made):
            return f"The fit passes the {counted(len(made), 'check')} that could be made."
        return f"The fit fails {made.count(False)} of {counted(len(made), 'check')}."
