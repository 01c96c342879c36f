"""Arrows at the source that the data directed, and what to adjust for if they point the other way.

Such an arrow rests on a collider, and a hidden cause or one wrong test is enough to turn it. Turned, a child of the
source is a confounder, and a parent is a mediator.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np

from podag_stats._effects.cautions import NOTICEABLE
from podag_stats._effects.question import Question
from podag_stats._effects.regression import Regression

# A change in an estimate counts if it is larger than chance, at a two-sided level of 0.05, and large enough to notice.
_SIGNIFICANT = 1.96


class Turning(NamedTuple):
    """Some arrows, as the graph has them, and the adjustment set that is right if they point the other way."""

    arrows: list[tuple[int, int]]
    adjusted: list[int]


def turnings(question: Question, adjusted: list[int]) -> list[Turning]:
    """Turn each guessed arrow at the source, and with it any other that would close a cycle."""
    graph, knowledge, source = question.graph, question.record.knowledge, question.source
    parents, children = question.guessed_parents, question.guessed_children
    found = []
    for child in children:
        above = graph.ancestors(child)
        also = above.intersection(graph.children[source])
        if also <= set(children) and not knowledge.precedes(source, np.array(list(above))).any():
            found.append(Turning([(source, child)], question.by_name([*adjusted, *also])))
    for parent in parents:
        below = graph.descendants(parent, avoiding={source})
        also = below.intersection(question.parents)
        if also <= set(parents) and not knowledge.precedes(np.array(list(below)), source).any():
            found.append(Turning([(parent, source)], [j for j in adjusted if j not in below - question.given]))
    return [each for each in found if each.adjusted != adjusted]


def that_matter(question: Question, adjusted: list[int], regress: Callable[[list[int]], Regression]) -> list[Turning]:
    """Keep the turnings that change the estimate, and add those that turn all such parents, or children, at once."""
    if not (possible := turnings(question, adjusted)):
        return []
    first = regress(adjusted)
    found = [each for each in possible if differ(first, regress(each.adjusted), question.source)]
    wider = [each for each in found if each.arrows[0][0] == question.source]
    narrower = [each for each in found if each not in wider]
    for several, combine in ((wider, set.union), (narrower, set.intersection)):
        if len(several) > 1:
            together = question.by_name(combine(*(set(each.adjusted) for each in several)))
            found.append(Turning([each.arrows[0] for each in several], together))
    return found


def differ(first: Regression, second: Regression, source: int) -> bool:
    """Whether two regressions disagree on an effect of the source, by Hausman's test and by a margin that matters."""
    same_rows = np.array_equal(first.rows.which, second.rows.which)
    for (_, one), (_, other) in zip(first.effects(source), second.effects(source), strict=True):
        least = NOTICEABLE * one.std_error
        if same_rows and one.influence is not None and other.influence is not None:
            noise = np.linalg.norm(first.rows.by_unit((one.influence - other.influence)[None]))
            least = max(least, _SIGNIFICANT * float(noise))
        if abs(one.value - other.value) > least:
            return True
    return False


def arrows_of(found: Iterable[Turning], also: Collection[tuple[int, int]] = ()) -> list[tuple[int, int]]:
    """List the arrows of some turnings once each."""
    return list(dict.fromkeys([*also, *(arrow for each in found for arrow in each.arrows)]))
