"""Run batches of work on threads or on a Dask cluster, with a progress bar."""

from __future__ import annotations

import functools
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from podag_stats._base.types import Bools

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_QUIET_SECONDS = 2.0


class Workers:
    """The threads or cluster of one fit. Use it as a context manager.

    Work is cut into the same batches whatever `n_jobs` is, and answers come back in order, so the number
    of workers cannot change a result.
    """

    def __init__(self, n_jobs: int = 1, progress: bool | None = False, stop: Bools | None = None) -> None:
        # Compiled loops watch this flag, as they cannot see Ctrl-C.
        self.stop = np.zeros(1, dtype=np.bool_) if stop is None else stop
        self._n_jobs = n_jobs
        self._progress = progress
        self._started = time.monotonic()
        self._exits = ExitStack()
        self._cluster: Any = None

    def __enter__(self) -> Workers:
        self._exits.enter_context(one_blas_thread())
        if self._n_jobs != 1:
            backend, _ = joblib.parallel.get_active_backend(prefer="threads")
            if type(backend).__name__ == "DaskDistributedBackend":
                from podag_stats._base.cluster import Cluster

                self._cluster = Cluster(backend.client)
                self._exits.callback(self._cluster.release)
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop[0] = True
        self._exits.close()

    def map(
        self,
        work: Callable[[Any, _Item], _Answer],
        shared: object,
        items: Sequence[_Item],
        label: str,
        watches_stop: bool = False,
    ) -> list[_Answer]:
        """Return ``[work(shared, item) for item in items]``.

        A cluster receives `shared` once for each worker, however often it is used. Say `watches_stop` of
        compiled work that may run long: it then runs off the main thread, which stays free for Ctrl-C.
        """
        answers: Iterable[_Answer]
        if self._cluster is not None:
            return self._cluster.map(work, shared, items, self._n_jobs)
        elif self._n_jobs != 1 and len(items) > 1:
            parallel = joblib.Parallel(self._n_jobs, prefer="threads", return_as="generator", batch_size=1)
            answers = parallel(joblib.delayed(work)(shared, item) for item in items)
        elif watches_stop:
            answers = self._off_main_thread(functools.partial(work, shared), items)
        else:
            answers = (work(shared, item) for item in items)
        return self._collect(answers, len(items), label)

    def _off_main_thread(self, work: Callable[[_Item], _Answer], items: Sequence[_Item]) -> Iterator[_Answer]:
        executor = ThreadPoolExecutor(1)
        try:
            for future in [executor.submit(work, item) for item in items]:
                while not wait([future], timeout=0.2).done:
                    continue  # an endless wait cannot be interrupted on Windows
                yield future.result()
        finally:
            executor.shutdown(wait=False, cancel_futures=True)

    def _collect(self, answers: Iterable[_Answer], total: int, label: str) -> list[_Answer]:
        collected: list[_Answer] = []
        with ExitStack() as stack:
            bar = stack.enter_context(_bar(label, total, 0)) if self._progress else None
            for answer in answers:
                collected.append(answer)
                if bar is not None:
                    bar.update()
                elif self._progress is None and self._is_long(total - len(collected)):
                    self._progress = True
                    bar = stack.enter_context(_bar(label, total, len(collected)))
        return collected

    def _is_long(self, remaining: int) -> bool:
        # A short fit has a batch or two for each layer, and stays silent even while it compiles.
        return remaining >= 8 and time.monotonic() - self._started > _QUIET_SECONDS


def _bar(label: str, total: int, done: int) -> Any:
    from tqdm import tqdm

    return tqdm(desc=label, total=total, initial=done, leave=False, file=sys.stderr)


class _BlasLimit:
    """Holds BLAS to one thread while any fit runs, so that `n_jobs` alone says how many cores are used."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: ThreadpoolController | None = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()  # slow to make
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


one_blas_thread = _BlasLimit()
