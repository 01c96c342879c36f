"""The cache of compiled code."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

import podag_stats
from podag_stats._base import compile

PROBE = """
import numpy as np
from podag_stats._base.algebra import dot
from podag_stats._base.compile import kernel

@kernel
def square(x):
    return dot(x, x, len(x))

print(square(np.ones(3)), len(square.stats.cache_hits))
"""


def test_a_change_in_a_called_function_renews_the_cache(tmp_path):
    package = tmp_path / "podag_stats"
    shutil.copytree(Path(podag_stats.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").write_text("")
    (tmp_path / "probe.py").write_text(PROBE)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, tmp_path / "probe.py"], env=environment, text=True).split()

    assert [run(), run()] == [["3.0", "0"], ["3.0", "1"]]
    algebra = package / "_base" / "algebra.py"
    algebra.write_bytes(algebra.read_bytes().replace(b"total = 0.0", b"total = 10.0"))
    assert run() == ["13.0", "0"]


@pytest.fixture
def cache_path(tmp_path, monkeypatch):
    """Give the user an empty home, and return a function that says where a new kernel would be cached."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compile, "user_cache_dir", lambda *_, **__: tmp_path / "home")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(compile, "_cache_folder", compile._cache_folder.__wrapped__)
    return lambda: compile.kernel(lambda: 1).stats.cache_path


def test_the_cache_is_the_users_and_other_libraries_keep_theirs(cache_path, tmp_path, monkeypatch):
    assert Path(cache_path()).is_relative_to(tmp_path / "home")
    assert not Path(numba.njit(cache=True)(lambda: 1).stats.cache_path).is_relative_to(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert Path(cache_path()).is_relative_to(tmp_path / "chosen")


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_an_unwritable_home_gives_a_private_folder_or_no_cache(cache_path, tmp_path):
    (tmp_path / "home").write_text("not a folder")
    private = tmp_path / f"podag_stats-{os.getuid()}"
    assert Path(cache_path()).is_relative_to(private)
    private.chmod(0o777)
    assert cache_path() is None


def test_old_entries_go_but_other_installations_stay(cache_path, tmp_path, monkeypatch):
    other, forgotten = (tmp_path / "home" / f"compiled-{name}-0" for name in ("other", "forgotten"))
    other.mkdir(parents=True)
    forgotten.mkdir()
    os.utime(forgotten, (0, 0))
    for version in "abcdef":
        monkeypatch.setattr(compile, "_sources_digest", lambda version=version: version)
        newest = Path(cache_path())
    assert newest.exists() and other.exists() and not forgotten.exists()
    assert len(list(other.parent.iterdir())) == 1 + 3
