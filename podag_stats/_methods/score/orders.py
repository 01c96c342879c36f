"""The score search: find, within each layer, the order whose best parent sets have the lowest penalised deviance.

It follows BOSS (Andrews et al., 2023) and FLOP (Wienöbst et al., 2025) in moving one variable at a time and
choosing parents stepwise. Screening confines each variable to a small pool, which is screened again once
an order is in hand; moves are annealed; and the penalty is learnt from the data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from podag_stats._base.blocks import Blocks
from podag_stats._base.job import Job
from podag_stats._base.knowledge import (
    UNORDERED,
    Knowledge,
    contained,
    pair_keys,
    reverse_keys,
    row_starts,
    split_keys,
    union,
)
from podag_stats._base.parallel import Workers
from podag_stats._base.types import Bools, Floats, Ints
from podag_stats._methods.score.parent_sets import Pools, choose_parents, make_memory, reposition
from podag_stats._methods.score.penalty import Levels, learn_levels, p_values, penalties
from podag_stats._screen.candidates import Screened, screen_in_order

# Each round anneals from its first temperature down to the last. Scores are deviances, so 2 would sample
# the posterior. The last is above 0 so that the seed, not rounding, picks among equivalent graphs.
_ROUNDS = ((8.0, 30), (6.0, 60), (4.0, 40))  # first temperature, and sweeps for up to 100 variables
_COLD = 0.5


class Scored(NamedTuple):
    """The best DAG found, among the candidates in `keys`."""

    keys: Ints
    chosen: Bools
    p_value: Floats  # of the likelihood ratio given the other parents; NaN against the order
    levels: Levels
    n_fits: int


class _Task(NamedTuple):
    pools: Pools
    variables: Ints
    position: Floats
    temperatures: Floats
    seed: tuple[int, ...]


def find_dag(job: Job, workers: Workers, screened: Screened, seed: int, learn: bool) -> Scored:
    """Search orders. The penalty starts from `job.alpha`, and stays there unless `learn` is set."""
    knowledge, blocks = job.knowledge, job.blocks
    assert blocks is not None
    groups = [np.arange(len(knowledge))] if UNORDERED in knowledge.layer else knowledge.groups()
    position = _first_order(knowledge, np.random.default_rng(seed))
    keys, levels, n_fits = union(screened.s0, screened.s1), Levels(job.alpha, job.alpha), 0
    effort = min(1.0, (100 / len(knowledge)) ** 0.4)  # a fifth of the sweeps is as accurate on most graphs
    for number, (hot, n_sweeps) in enumerate(_ROUNDS):
        if number:
            keys = union(keys, screen_in_order(job, workers, position).s1)
        keys = _completed(keys, knowledge)
        if number and learn:
            levels = learn_levels(knowledge, keys, _evaluate(blocks, knowledge, keys, levels, position)[1], blocks)
        pools, temperatures = (
            _pools(blocks, knowledge, keys, levels),
            np.geomspace(hot, _COLD, 1 + round(effort * (n_sweeps - 1))),
        )
        tasks = [_Task(pools, group, position, temperatures, (seed, number, i)) for i, group in enumerate(groups)]
        answers = workers.map(_anneal, job, tasks, "Ordering", watches_stop=True)
        position = position.copy()
        for group, (moved, count) in zip(groups, answers, strict=True):
            position[group], n_fits = moved, n_fits + count
    return Scored(keys, *_evaluate(blocks, knowledge, keys, levels, position), levels, n_fits)


def _completed(keys: Ints, knowledge: Knowledge) -> Ints:
    """Offer each pair in every direction that the knowledge allows."""
    keys = union(keys, reverse_keys(keys, len(knowledge)))
    source, target = split_keys(keys, len(knowledge))
    return keys[~knowledge.precedes(target, source) & ~contained(keys, knowledge.forbidden_keys)]


def _pools(blocks: Blocks, knowledge: Knowledge, keys: Ints, levels: Levels) -> Pools:
    size, layer = len(knowledge), knowledge.layer
    source, target = split_keys(keys, size)
    beside = keys[~knowledge.precedes(source, target)]
    near_keys = union(beside, reverse_keys(beside, size))
    near, centre = split_keys(near_keys, size)
    required = knowledge.required_keys
    return Pools(
        start=row_starts(target, size),
        source=source,
        penalty=penalties(blocks, knowledge, keys, levels),
        required=contained(keys, required),
        near_start=row_starts(centre, size),
        near=near,
        near_sign=contained(pair_keys(centre, near, size), required).astype(np.int64) - contained(near_keys, required),
        low=np.maximum(layer, 1.0),
        high=np.where(layer == UNORDERED, max(layer.max(), 1), layer) + 1.0,
        code=np.random.default_rng(0).integers(1, 2**62, size),
    )


def _first_order(knowledge: Knowledge, rng: np.random.Generator) -> Floats:
    """Draw an order that honours the layers and the required edges. Layer k lies between k and k + 1."""
    band, height = np.maximum(knowledge.layer, 1), np.zeros(len(knowledge))
    changed = True
    while changed:
        changed = False
        for a, b in knowledge.required:
            if band[b] < band[a] or height[b] <= height[a]:
                band[b], height[b], changed = max(band[a], band[b]), max(height[b], height[a] + 1), True
    return _spread(band + (height + rng.random(len(band))) / (height.max() + 1))


def _spread(position: Floats) -> Floats:
    """Space the positions evenly, keeping their order and layer, so that gaps never shrink to nothing."""
    rank = np.empty(len(position))
    rank[np.argsort(position, kind="stable")] = np.arange(1, len(position) + 1)
    return np.floor(position) + rank / (len(position) + 1)


def _anneal(job: Job, task: _Task) -> tuple[Floats, int]:
    assert job.blocks is not None
    pools, variables, position = task.pools, task.variables, task.position.copy()
    memory, rng = make_memory(job.blocks, pools, variables), np.random.default_rng(task.seed)
    for temperature in task.temperatures:
        draws = rng.random((len(variables), 2))
        reposition(job.blocks, pools, memory, position, rng.permutation(variables), temperature, draws, job.stop)
        position[variables] = _spread(position[variables])
    return position[variables], int(memory.n_fits[0])


def _evaluate(
    blocks: Blocks, knowledge: Knowledge, keys: Ints, levels: Levels, position: Floats
) -> tuple[Bools, Floats]:
    pools, variables = _pools(blocks, knowledge, keys, levels), np.arange(len(knowledge))
    chosen, gain = np.zeros(len(keys), dtype=bool), np.full(len(keys), np.nan)
    choose_parents(blocks, pools, make_memory(blocks, pools, variables), position, variables, chosen, gain)
    return chosen, p_values(blocks, keys, gain)
