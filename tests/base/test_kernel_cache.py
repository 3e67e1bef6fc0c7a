"""Where compiled kernels are kept when the install cannot be written to."""

import os
import shutil
import subprocess
import sys

import pytest

from analysis.common import ROOT
from simhub.base import jit
from simhub.simulate import timeline

USE_A_KERNEL = """
from simhub.disrupt.streams import branch, np
print(branch(np.uint64(0), 0), sum(branch.stats.cache_hits.values()))
"""
FIRST_SPLITMIX64 = str(0xE220A8397B1DCDAF)


@pytest.fixture
def use_kernel(tmp_path):
    """A file in the way of each cache folder stops root too, which permissions would not."""
    install = tmp_path / "install"
    shutil.copytree(ROOT / "simhub", install / "simhub", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(install.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    command = [sys.executable, "-c", USE_A_KERNEL]
    return lambda: subprocess.check_output(command, cwd=install, env=environment, text=True).split()


def test_a_read_only_install_uses_the_users_cache(use_kernel, tmp_path):
    assert [use_kernel(), use_kernel()] == [[FIRST_SPLITMIX64, "0"], [FIRST_SPLITMIX64, "1"]]
    assert list((tmp_path / "cache/simhub").rglob("*.nbc"))


def test_kernels_still_run_with_no_cache_at_all(use_kernel, tmp_path):
    (tmp_path / "cache").touch()
    assert use_kernel() == [FIRST_SPLITMIX64, "0"]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_an_emptied_cache_is_repaired(use_kernel, tmp_path, pattern):
    use_kernel()
    for path in (tmp_path / "cache").rglob(pattern):
        path.write_bytes(b"")
    assert [use_kernel(), use_kernel()] == [[FIRST_SPLITMIX64, "0"], [FIRST_SPLITMIX64, "1"]]


def test_the_cache_follows_a_constant_from_a_file_without_kernels(monkeypatch):
    before = jit._fingerprint.__wrapped__(timeline.__name__)
    monkeypatch.setattr(timeline, "UNHARMED", 1e300)
    assert jit._fingerprint.__wrapped__(timeline.__name__) != before
