"""The findings of a sensitivity analysis, in sentences and as a table of text."""

from __future__ import annotations

import math

import pandas as pd

from podag_stats._base.errors import listing
from podag_stats._effects.cautions import digits
from podag_stats._effects.sensitivity import REPORTED, UNADJUSTED, Findings, Fragility
from podag_stats._effects.terms import Label, is_ratio


def rows_of(table: pd.DataFrame, label: Label) -> pd.DataFrame:
    """Choose the analyses of one effect."""
    levels = table[["source_level", "target_level"]].fillna("").to_numpy()
    return table[(levels == [label.source_level or "", label.target_level or ""]).all(axis=1)]


def levels_of(label: Label) -> str:
    """Say which levels an effect compares, if any."""
    source = [f"{label.source_level} vs {label.source_reference}"] * (label.source_level is not None)
    return ", for ".join(source + [f"{label.target_level}"] * (label.target_level is not None))


def paragraphs(findings: Findings) -> list[str]:
    """Write a paragraph for each effect, and one for the notes."""
    found = [" ".join(_sentences(findings, each)) for each in findings.effects]
    return found + [" ".join(findings.notes)] * bool(findings.notes)


def cells(findings: Findings) -> list[list[str]]:
    """Write the table, with its heading."""
    found = [["Analysis", "Estimate", f"{100 * findings.request.level:g}% interval"]]
    for each in findings.effects:
        levels = f" ({levels_of(each.label)})" * (len(findings.effects) > 1)
        for row in rows_of(findings.table, each.label).itertuples():
            numbers = [digits(row.estimate), f"{digits(row.conf_low)} to {digits(row.conf_high)}"]
            found.append([row.analysis + levels, *(["missing", ""] if math.isnan(row.estimate) else numbers)])
    return found


def _sentences(findings: Findings, effect: Fragility) -> list[str]:
    label, request, rows = effect.label, findings.request, rows_of(findings.table, effect.label)
    reported, null = rows[rows.analysis == REPORTED].iloc[0], int(is_ratio(label.measure))
    contrast = f" ({label.source_level} compared with {label.source_reference})" if label.source_level else ""
    source = repr(findings.source) + contrast
    target = repr(findings.target) + f" ({label.target_level})" * bool(label.target_level)
    start = f"The effect of {source} on {target}" + f", per {request.per:g}," * (request.per != 1)
    if math.isnan(reported.estimate):
        return [f"{start} cannot be estimated."]
    is_clear = not reported.conf_low <= null <= reported.conf_high
    found = [
        f"{start} is {digits(reported.estimate)} ({label.measure}; {100 * request.level:g}% interval "
        f"{digits(reported.conf_low)} to {digits(reported.conf_high)})."
    ]
    found += [f"The interval includes {null} even with no unmeasured confounder."] * (
        not is_clear and not math.isnan(effect.e_value)
    )
    robustness, benchmark = effect.robustness, effect.robustness.benchmark
    if not math.isnan(robustness.of_estimate):
        what = "the matching difference" if null else "the estimate"
        found.append(
            f"To bring {what} to 0, an unmeasured confounder would have "
            f"to explain {_percent(robustness.of_estimate)} of the remaining variance of both variables "
            "(the robustness value)"
            + f", and {_percent(robustness.of_interval)} for the interval to reach 0" * (is_clear and not null)
            + "."
        )
    if benchmark is not None:
        harm = f"at most {_percent(max(benchmark.bias, 0.001))}" if benchmark.bias < 0.995 else "all"
        found.append(
            f"The strongest measured covariate, {effect.benchmark!r}, explains {_percent(benchmark.of_source)} for "
            f"{findings.source!r} and {_percent(benchmark.of_target)} for {findings.target!r}. A confounder as strong "
            f"could account for {harm} of the effect."
        )
    if not math.isnan(effect.e_value):
        found.append(
            f"The E-value is {'about ' * effect.is_converted}{effect.e_value:.2f}"
            + f", and {effect.e_value_of_interval:.2f} for the interval" * is_clear
            + ": a confounder would need a risk ratio of that size with both to explain the effect away."
        )
    others = rows[~rows.analysis.isin([REPORTED, UNADJUSTED])].dropna(subset="estimate")
    if len(others):
        low, high = digits(others.estimate.min()), digits(others.estimate.max())
        apart = others[~others.estimate.between(reported.conf_low, reported.conf_high)]
        is_vague = ((apart.conf_low <= reported.estimate) & (reported.estimate <= apart.conf_high)).all()
        found.append(
            f"The other adjusted analyses give {low if low == high else f'{low} to {high}'}"
            + (f"; outside the interval: {listing(apart.analysis)}." if len(apart) else ", inside the interval.")
        )
        found += ["Those outside have intervals that include the reported estimate."] * (
            len(apart) > 0 and bool(is_vague)
        )
    return found


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.1995 else f"{share:.0%}"
