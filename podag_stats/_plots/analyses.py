"""One effect under several analyses, as a forest plot."""

from __future__ import annotations

import math
from typing import Any

from matplotlib.axes import Axes

from podag_stats._effects.sensitivity import Findings
from podag_stats._plots import canvas
from podag_stats._plots.forest import draw_blocks
from podag_stats._plots.rows import Interval, axis_label_of, block_of
from podag_stats._plots.wording import compared, per_units
from podag_stats._result.sensitivity import rows_of


def plot_analyses(findings: Findings, ax: Any) -> Axes:
    """Draw each analysis with its interval; see `Sensitivity.plot`."""
    measure, per, groups, notes = findings.effects[0].label.measure, findings.request.per, {}, []
    for effect in findings.effects:
        levels, rows = compared(effect.label._asdict()), rows_of(findings.table, effect.label)
        heading = f"Effect of {findings.source} on {findings.target}" + f":\n{levels}" * bool(levels)
        groups[heading] = [
            (row.analysis[0].upper() + row.analysis[1:], Interval(row.estimate, row.conf_low, row.conf_high))
            for row in rows.itertuples()
        ]
        values = {"robustness value {:.1%}": effect.robustness.of_estimate, "E-value {:.2f}": effect.e_value}
        if known := [text.format(value) for text, value in values.items() if not math.isnan(value)]:
            notes.append(f"For {canvas.one_line(levels, 80) or 'the reported effect'}: {', '.join(known)}.")
    block = block_of(groups, measure, axis_label_of(measure, str(findings.target)) + f" {per_units(per)}" * (per != 1))
    return draw_blocks([block], findings.request.level, notes + findings.notes, canvas.checked_axes(ax))
