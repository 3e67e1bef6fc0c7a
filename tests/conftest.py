import gc
import os
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

from analysis.common import DATA
from simhub.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# Many tests start a process, and each would otherwise compile the whole source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


def pytest_collection_finish():
    """The collector need not go through all that was imported, again and again."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


def pytest_make_parametrize_id(val, argname):
    """A workbook's bytes hold the time, and parallel workers must agree on every test's name."""
    if isinstance(val, bytes):
        return argname
    return repr(val)[:50] if isinstance(val, str) and len(val) > 50 else None


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which are not part of the project."""
    if not DATA.is_dir():
        pytest.skip(f"the public data sets are not at {DATA}; set SIMHUB_DATA to their folder")
    return DATA


@dataclass
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs the command in this process. A traceback would fail the test."""

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Finished(stopped.value.code or 0, *capsys.readouterr())

    return call
