"""Fits on a Dask cluster of two processes on this machine."""

import os
from dataclasses import dataclass
from pathlib import Path

import joblib
import pandas as pd
import pytest

import podag_stats as ps

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_port": 0,
    }
    with (
        distributed.LocalCluster(
            **options, silence_logs=50, scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False}
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def truth():
    return ps.simulate(60, 3, degree=4, n_rows=300)


def spy(folder, deadly=None):
    """A test that notes which processes unpack it and run it, and can kill the first to be asked about a variable."""

    @dataclass
    class Tester:
        inner: object
        home: int

        def __setstate__(self, state):
            vars(self).update(state)
            with open(Path(folder, f"unpacked-{os.getpid()}"), "a") as log:
                log.write("x")

        def __call__(self, x, y, given):
            Path(folder, f"ran-{os.getpid()}").touch()
            if y == deadly and os.getpid() != self.home and not Path(folder, "killed").exists():
                Path(folder, "killed").touch()
                os._exit(1)
            return self.inner(x, y, given)

    class Spy:
        def tester(self, data):
            return Tester(ps.FisherZ().tester(data), os.getpid())

    return Spy()


@pytest.mark.parametrize("options", [{}, {"search": "score"}], ids=str)
def test_a_cluster_gives_the_graph_of_one_thread(client, truth, options):
    alone = ps.podag(truth.layers, truth.data, **options)
    with joblib.parallel_config(backend="dask"):
        spread = ps.podag(truth.layers, truth.data, n_jobs=-1, **options)
        stability = alone.stability(4, n_jobs=-1)
    pd.testing.assert_frame_equal(spread.edges, alone.edges)
    pd.testing.assert_frame_equal(stability, alone.stability(4))


def test_each_worker_receives_the_data_once_and_lets_it_go(client, truth, tmp_path):
    with joblib.parallel_config(backend="dask"):
        ps.podag(truth.layers, truth.data, test=spy(str(tmp_path)), n_jobs=-1)
    workers = set(client.run(os.getpid).values())
    assert {int(file.name[4:]) for file in tmp_path.glob("ran-*")} == workers
    assert [(tmp_path / f"unpacked-{pid}").read_text() for pid in workers] == ["x", "x"]
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not any(name.startswith("podag") for names in plugins.values() for name in names)


def test_a_worker_killed_on_the_way_changes_nothing(client, truth, tmp_path):
    with joblib.parallel_config(backend="dask"):
        spread = ps.podag(truth.layers, truth.data, test=spy(str(tmp_path), deadly=45), n_jobs=-1)
    assert (tmp_path / "killed").exists()
    pd.testing.assert_frame_equal(spread.edges, ps.podag(truth.layers, truth.data).edges)
