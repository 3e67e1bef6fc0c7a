"""Where compiled kernels are kept, and that the machine code depends on nothing that the cache overlooks."""

import dis
import os
import pkgutil
import shutil
import subprocess
import sys
from importlib import import_module
from types import ModuleType

import numpy as np
import pytest
from numba.extending import is_jitted

import simhub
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


def test_kernels_read_no_global_that_the_cache_overlooks():
    """An array, a lower-case name or `module.NAME` would be frozen into cached code, and outlive an edit."""
    names = [found.name for found in pkgutil.walk_packages(simhub.__path__, "simhub.")]
    modules = [
        import_module(name) for name in names if name.split(".")[1] not in ("__main__", "report", "cli")
    ]
    kernels = {value.py_func for module in modules for value in vars(module).values() if is_jitted(value)}
    read = {
        (function.__module__, step.argval): function.__globals__[step.argval]
        for function in kernels
        for step in dis.get_instructions(function)
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__
    }

    def followed(name, value):
        if isinstance(value, ModuleType):
            return not value.__name__.startswith("simhub")
        is_tuple = isinstance(value, type) and issubclass(value, tuple)
        return is_jitted(value) or is_tuple or (name.isupper() and jit._is_plain(value))

    assert len(kernels) > 100
    assert [key for key, value in read.items() if not followed(key[1], value)] == []


def test_a_kernel_keeps_its_arithmetic_when_a_vector_kernel_compiles_it_first(monkeypatch):
    """Under the caller's promise of no NaN, the compiler would take `value != value` to be false."""
    monkeypatch.setattr(jit, "_cache_root", lambda: None)

    @jit.kernel
    def missing(value):
        return value != value

    @jit.vector_kernel
    def first(value):
        return missing(value)

    @jit.kernel
    def second(value):
        return missing(value)

    assert not first(1.0)
    assert second(np.nan)
