"""Find columns that carry nothing of their own: constants, copies and exact combinations."""

from __future__ import annotations

import numpy as np

from podag_stats._base.algebra import eliminate, product
from podag_stats._base.blocks import GRAM_COLUMNS, SINGULAR, Blocks
from podag_stats._base.compile import kernel
from podag_stats._base.knowledge import Knowledge, row_starts, split_keys
from podag_stats._base.types import Bools, Floats, Ints


def is_constant(values: Floats) -> Bools:
    """Mark the columns that vary by no more than rounding."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    return ~(high - low > 4 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high)))


def copy_groups(values: Floats, n_levels: Ints) -> list[list[int]]:
    """Group the columns that are equal up to scale and sign or, for factors, up to their labels.

    Numbers must be standardised. Copies have the same projection on a random direction, so only columns
    that are neighbours in that projection need comparing.
    """
    shape = values
    if n_levels.any():
        shape = values.copy(order="F")
        for j in np.flatnonzero(n_levels):
            shape[:, j] = _labelled_by_first_row(values[:, j])
    holes = np.isnan(shape)
    if holes.any():
        shape = np.where(holes, 0.0, shape)
    direction = np.random.default_rng(0).normal(size=len(shape)) / np.sqrt(len(shape))
    projection = np.abs(direction @ shape)
    order = np.argsort(projection, kind="stable")
    close = np.concatenate(([False], np.diff(projection[order]) < 1e-5, [False]))
    kind, squares = np.where(n_levels > 2, n_levels, 0).tolist(), np.einsum("ij,ij->j", shape, shape).tolist()

    def same(a: int, b: int) -> bool:
        apart = squares[a] + squares[b] - 2 * abs(float(shape[:, a] @ shape[:, b]))
        return apart < SINGULAR * len(shape) and kind[a] == kind[b] and holes[:, a].tobytes() == holes[:, b].tobytes()

    groups: list[list[int]] = []
    for first, last in np.flatnonzero(np.diff(close)).reshape(-1, 2):
        run: list[list[int]] = []
        for column in sorted(order[first : last + 1].tolist()):
            group = next((group for group in run if same(group[0], column)), None)
            if group is None:
                run.append([column])
            else:
                group.append(column)
        groups += [group for group in run if len(group) > 1]
    return sorted(groups)


def _labelled_by_first_row(codes: Floats) -> Floats:
    present = ~np.isnan(codes)
    _, first, inverse = np.unique(codes[present], return_index=True, return_inverse=True)
    renamed = np.argsort(np.argsort(first))[inverse]
    result = codes.copy()
    result[present] = (renamed - renamed.mean()) / renamed.std()
    return result


def exactly_dependent(blocks: Blocks, knowledge: Knowledge) -> Ints:
    """List the variables that take part in an exact linear relation.

    With more columns than rows every column is in one, so then only each narrow enough layer is examined.
    """
    return _dependent_within(blocks, knowledge.groups() if _too_wide(blocks) else [np.arange(len(knowledge))])


def dependent_on_candidates(blocks: Blocks, keys: Ints) -> Ints:
    """In wide data, list the variables in an exact relation among some variable and its candidates."""
    if not _too_wide(blocks):
        return keys[:0]
    n_variables = len(blocks.n_response)
    source, target = split_keys(keys, n_variables)
    start = row_starts(target, n_variables)
    room, singular = min(blocks.columns.shape[1] // 2, 40), np.zeros(n_variables, dtype=bool)
    _mark_singular(blocks, start, source, np.empty(room, dtype=np.int64), np.empty((room, room)), singular)
    return _dependent_within(blocks, [np.append(source[start[j] : start[j + 1]], j) for j in np.flatnonzero(singular)])


def _too_wide(blocks: Blocks, n_columns: int | None = None) -> bool:
    return (n_columns or len(blocks.columns)) > min(blocks.columns.shape[1] - 2, GRAM_COLUMNS)


def _dependent_within(blocks: Blocks, sets: list[Ints]) -> Ints:
    found = np.zeros(len(blocks.n_response), dtype=bool)
    for variables in sets:
        columns, start = blocks.of(variables)
        if not _too_wide(blocks, len(columns)):
            involved = in_null_space(blocks.products(columns, columns))
            found[np.repeat(variables, np.diff(start))[involved]] = True
    return np.flatnonzero(found)


def in_null_space(gram: Floats) -> Bools:
    """Mark the columns that take part in an exact linear relation, given their correlations."""
    try:
        if np.diag(np.linalg.cholesky(gram)).min() ** 2 > SINGULAR:
            return np.zeros(len(gram), dtype=bool)
    except np.linalg.LinAlgError:
        pass  # singular, which is what the slower decomposition below is for
    eigenvalues, vectors = np.linalg.eigh(gram)
    return np.square(vectors[:, eigenvalues <= SINGULAR]).sum(axis=1) > 1e-8


@kernel
def _mark_singular(blocks: Blocks, start: Ints, source: Ints, columns: Ints, factor: Floats, singular: Bools) -> None:
    """Mark each variable whose columns, with as many of its candidates' as there is room for, lack full rank."""
    room = len(columns)
    for target in range(len(singular)):
        size = 0
        for slot in range(start[target] - 1, start[target + 1]):
            variable = target if slot < start[target] else source[slot]
            for column in range(blocks.start[variable], blocks.start[variable + 1]):
                if size < room:
                    columns[size] = column
                    for j in range(size + 1):
                        factor[size, j] = product(blocks, column, columns[j])
                    singular[target] |= not eliminate(factor, size)
                    size += 1
