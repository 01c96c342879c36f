"""The views of a fit with ``confounding=True``: its confounded pairs, and a verdict on any pair."""

from __future__ import annotations

import pandas as pd

from podag_stats._base.errors import PodagError, listing
from podag_stats._base.types import Name
from podag_stats._fit.record import Record

HOLDS, CONFOUNDED, UNKNOWN = "holds", "confounded", "cannot tell"
_N_STRONGEST = 8
_COLUMNS = {"source": int, "target": int, "strength": float, "q_value": float}


class NotSought(PodagError, AttributeError):
    """The fit has no such table. Being an AttributeError lets `hasattr` and `inspect` pass over it."""


def pair_table(record: Record) -> pd.DataFrame:
    """List the confounded pairs; see `Result.confounded`."""
    if not record.settings.confounding:
        raise NotSought("This fit did not look for confounded pairs. Fit again with confounding=True.")
    table, names = pd.DataFrame(record.confounding.pairs, columns=_COLUMNS).astype(_COLUMNS), pd.Index(record.names)
    return table.assign(source=names[table.source], target=names[table.target])


def edge_columns(record: Record) -> dict[str, pd.Series]:
    """Return the further column of `Result.edges`, if the fit has it."""
    if not record.settings.confounding:
        return {}
    holds = [(a, b) in record.confounding.instruments for a, b, _ in record.edges.triples()]
    return {"instrumented": pd.Series(holds, dtype=bool)}


def summary_rows(record: Record) -> list[tuple[str, str]]:
    """Count the edges that hold and the confounded pairs, and show the strongest of those."""
    found, names = record.confounding, record.names
    if not record.settings.confounding:
        return []
    strongest = sorted(found.pairs, key=lambda pair: -pair.strength)[:_N_STRONGEST]
    return [
        ("instrumented edges", f"{len(found.instruments):,} of {len(record.edges.source):,}"),
        ("confounded pairs", f"{len(found.pairs):,}"),
        ("imitating edges removed", f"{len(found.removed):,}"),
        *((" ".join(f"{names[a]} <-> {names[b]}".split()), f"z = {z:.1f}, q = {q:.2g}") for a, b, z, q in strongest),
    ]


def why_removed(record: Record, a: int, b: int) -> str | None:
    """Say why two variables that the search had joined have no edge, if a confounded pair is the reason."""
    for source, target, partner in record.confounding.removed:
        if {a, b} == {source, target}:
            ends = f"{record.names[partner]!r} and {record.names[target]!r}"
            return "the search joined them, but " + (
                "a shared cause fits better than an edge."
                if partner == source
                else f"that edge only imitated the hidden cause that {ends} share."
            )
    return None


def verdict(record: Record, a: int, b: int) -> tuple[str | None, tuple[Name, ...], str]:
    """Return the verdict on a pair, the instruments of its edge, and the sentences that say so."""
    if not record.settings.confounding:
        return None, (), ""
    found, names, text = record.confounding, record.names, ""
    pair = next((pair for pair in found.pairs if {a, b} == set(pair[:2])), None)
    if pair is not None:
        text = f" The pair shares a hidden cause (z = {pair.strength:.1f}, q-value {pair.q_value:.2g})."
    for source, target in ((a, b), (b, a)):
        if instruments := tuple(names[j] for j in found.instruments.get((source, target), ())):
            several = len(instruments) > 1
            text += (
                f" The edge holds under confounding, by the instrument{'s' * several} {listing(instruments)}: the part "
                f"of {names[source]!r} that {'they predict' if several else 'it predicts'} also predicts "
                f"{names[target]!r}, which a hidden cause of the pair would not bring about. This assumes that an "
                f"instrument has no other link to {names[target]!r}; the tests found none, but can miss a weak one."
            )
            return HOLDS, instruments, text
    edge = next((edge for edge in record.edges.triples() if {a, b} == set(edge[:2])), None)
    if edge is not None:
        doubt = "whether the edge holds beside that cause" if pair else "this edge from a hidden cause of the pair"
        text += f" The data cannot tell {doubt}, as {_why_unknown(record, *edge)}"
    elif pair is None:
        text = " No hidden cause of these two was found, though the data cannot tell that there is none."
    elif any(each[:2] == pair[:2] for each in found.removed):
        text += (
            f" There may still be some effect: see fit.total_effect({names[pair.source]!r}, {names[pair.target]!r})."
        )
    return UNKNOWN if pair is None else CONFOUNDED, (), text


def _why_unknown(record: Record, source: int, target: int, directed: bool) -> str:
    if not directed:
        return "an instrument needs a direction."
    name, other = record.names[source], record.names[target]
    links = {*record.edges.arrows(), *record.confounding.ends(), *(pair[::-1] for pair in record.confounding.ends())}
    causes = {j for j, child in links if child == source and j != target}
    if not causes:
        return (
            f"{name!r} has no measured cause to serve as an instrument. If {name!r} was randomised, or is a genotype "
            "in a cross, the design rules out such a cause."
        )
    if all((j, target) in links or (target, j) in links for j in causes):
        return f"every measured cause of {name!r} is joined to {other!r} too, and so is no instrument."
    return f"the edge or the possible instruments of {name!r} are too weak, or the instruments may not be valid."
