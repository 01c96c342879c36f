"""Feature ordering by conditional independence (Azadkia and Chatterjee, 2021), with several neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from podag_stats._base.protocols import Dataset, Selector
from podag_stats._base.selection import screening_level
from podag_stats._base.types import Ints
from podag_stats._independence.kpc import NeighbourTester, check_options


@dataclass(frozen=True)
class FOCI:
    """Forward selection with no model: add the candidate that most improves a nearest-neighbour prediction.

    Candidates are ranked by their kernel partial correlation with the target, given those chosen so far. The
    published rule stops when the best is not positive. That loses weak parents, since each added variable
    pushes the neighbours apart, so selection goes on while the `KPC` test finds the best one significant, at
    the level of the `Forward` screen. Use it with ``test="kpc"``.

    Parameters
    ----------
    n_neighbors : int, default 10
        The neighbours of each row, though never more than a quarter of the rows.
    random_state : int, optional
        The seed, as in `KPC`; by default that of the fit.

    Examples
    --------
    >>> import numpy as np, podag_stats as ps
    >>> a, b, c, noise = np.random.default_rng(0).normal(size=(4, 500))
    >>> data = {"a": a, "b": b, "c": c, "y": a * b + noise / 2}
    >>> sorted(ps.podag("y ~ a + b + c", data, screen=ps.FOCI(), test="kpc").edges.source)
    ['a', 'b']
    """

    n_neighbors: int = 10
    random_state: int | None = None

    def __post_init__(self) -> None:
        check_options(self)

    def selector(self, data: Dataset) -> Selector:
        """Return the function that runs this screen on `data`."""
        return _FOCISelector(NeighbourTester(data, self.n_neighbors, self.random_state), screening_level(None, data))


@dataclass(frozen=True, eq=False)
class _FOCISelector:
    test: NeighbourTester
    alpha: float

    def __call__(self, target: int, candidates: Ints) -> list[int]:
        rest = candidates.tolist()
        chosen: list[int] = []
        unjudged: list[int] = []
        while rest:
            gains = np.array([self.test.coefficient(k, target, tuple(chosen)) for k in rest])
            # A candidate that shares too few rows with the others has shown no independence.
            unjudged += [k for k, gain in zip(rest, gains, strict=True) if np.isnan(gain)]
            rest, gains = [k for k in rest if k not in unjudged], gains[~np.isnan(gains)]
            if not rest:
                break
            best = rest.pop(int(gains.round(9).argmax()))
            if gains.max() <= 1e-9 and not self.test(best, target, tuple(chosen)).p_value <= self.alpha:
                break
            chosen.append(best)
        return chosen + unjudged
