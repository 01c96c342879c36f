"""Fits on a Dask cluster of two processes on this machine."""

import os
from dataclasses import dataclass
from pathlib import Path

import genomes
import joblib
import pandas as pd
import pytest

import podag_stats as ps
from podag_stats._fit import reading
from podag_stats._screen import shortlist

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


def test_workers_scan_a_plink_file_themselves_and_may_be_lost(client, tmp_path, monkeypatch):
    client.wait_for_workers(2)  # with only one, joblib would run the scan here
    genes = genomes.simulate(tmp_path / "geno", 3000, 0.9, n_genes=30, n_rows=300)
    markers, killed, home = ps.read_plink(tmp_path / "geno"), tmp_path / "killed", os.getpid()
    monkeypatch.setattr(reading, "MOST_UNLISTED", 100)
    monkeypatch.setattr(shortlist, "_BLOCK_CELLS", 100_000)
    alone = ps.podag([markers.columns, genes.columns], [markers, genes], within=[2])
    scan_block = shortlist._scan_block

    def scan_or_die(scan, block):
        if os.getpid() != home and 1500 in block.markers.numbers and not killed.exists():
            killed.touch()
            os._exit(1)
        return scan_block(scan, block)

    monkeypatch.setattr(shortlist, "_scan_block", scan_or_die)
    with joblib.parallel_config(backend="dask"):
        spread = ps.podag([markers.columns, genes.columns], [markers, genes], within=[2], n_jobs=-1)
    assert killed.exists() and len(alone.edges) >= 25
    pd.testing.assert_frame_equal(spread.edges, alone.edges)
