"""Joblib on a Dask cluster, with the data sent to each worker once.

Joblib would scatter large arguments, and scattered data dies with the worker that holds it. A worker
plugin is kept by the scheduler instead, and given to every worker, including one that joins or restarts.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import joblib
from distributed import WorkerPlugin, get_worker


class _Parcel(WorkerPlugin):
    def __init__(self, content: object) -> None:
        self.content = content


_AT_HOME: dict[str, _Parcel] = {}


def _run(work: Callable[[Any, Any], Any], name: str, wrapped: tuple[Any]) -> Any:
    # Joblib runs the work right here when the cluster is down to one core.
    parcel: Any = _AT_HOME.get(name) or get_worker().plugins[name]
    return work(parcel.content, wrapped[0])


class Cluster:
    """What one fit has sent to a cluster."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: dict[int, str] = {}  # by id, which is safe while _AT_HOME holds the object

    def map(self, work: Callable[[Any, Any], Any], shared: object, items: Sequence[Any], n_jobs: int) -> Any:
        """Return an iterator over ``work(shared, item)`` for each item, computed by the workers."""
        if id(shared) not in self._sent:
            name = f"podag-{uuid.uuid4().hex}"
            self._sent[id(shared)], _AT_HOME[name] = name, _Parcel(shared)
            self._client.register_plugin(_AT_HOME[name], name=name)
        name = self._sent[id(shared)]
        # Joblib leaves a tuple in its task, where a lost worker cannot take it along.
        parallel = joblib.Parallel(n_jobs, batch_size=1, return_as="generator")
        return parallel(joblib.delayed(_run)(work, name, (i,)) for i in items)

    def release(self) -> None:
        """Free the workers' copies."""
        for name in self._sent.values():
            del _AT_HOME[name]
            self._client.unregister_worker_plugin(name)
