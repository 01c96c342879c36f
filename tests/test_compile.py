"""The cache of compiled code."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import podag_stats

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
