"""The scikit-learn face of `podag`."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from podag_stats._api.fitting import podag
from podag_stats._read.frames import as_frame


class PODAG(BaseEstimator):
    """`podag` as a scikit-learn estimator, for cloning, parameter grids and pipelines.

    Parameters
    ----------
    spec : str, list of lists, dict or Series, default "."
    model, screen, test, search, alpha, within, max_depth, required, forbidden, missing, n_jobs, random_state, progress
        As in `podag`.
    adjust, groups, robust, hidden, fdr
        As in `podag`.

    Attributes
    ----------
    result_ : Result
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if all the data's column labels are strings.

    Examples
    --------
    >>> import podag_stats as ps
    >>> truth = ps.simulate(6)
    >>> ps.PODAG(truth.layers, alpha=0.001).fit(truth.data).result_
    <PODAG: ... edges among 6 variables>
    """

    def __init__(
        self,
        spec: Any = ".",
        *,
        model: str = "gaussian",
        screen: Any = "auto",
        test: Any = "auto",
        search: str = "tests",
        alpha: Any = "auto",
        within: bool = True,
        max_depth: Any = "auto",
        required: Any = (),
        forbidden: Any = (),
        missing: str = "raise",
        n_jobs: int | None = 1,
        random_state: int | None = 0,
        progress: Any = "auto",
        adjust: Any = (),
        groups: Any = None,
        robust: bool = False,
        hidden: Any = 0,
        fdr: float | None = None,
    ) -> None:
        self.spec = spec
        self.model = model
        self.screen = screen
        self.test = test
        self.search = search
        self.alpha = alpha
        self.within = within
        self.max_depth = max_depth
        self.required = required
        self.forbidden = forbidden
        self.missing = missing
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress
        self.adjust = adjust
        self.groups = groups
        self.robust = robust
        self.hidden = hidden
        self.fdr = fdr

    def fit(self, X: Any, y: Any = None) -> PODAG:
        """Learn the graph.

        Parameters
        ----------
        X : DataFrame, 2-D array or path
        y : ignored

        Returns
        -------
        self
        """
        frame = as_frame(X)
        self.result_ = podag(data=frame, **self.get_params(deep=False))
        self.n_features_in_ = frame.shape[1]
        if all(isinstance(label, str) for label in frame.columns):
            self.feature_names_in_ = np.asarray(frame.columns, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self
