"""The demo's tables are the built-in example's, which `simhub init` writes too."""

import pytest

from analysis.common import ROOT
from simhub.examples.starter import starter_files


@pytest.mark.parametrize("name", ["today.csv", "outages.csv"])
def test_the_demos_tables_are_the_examples(name):
    assert (ROOT / "scenarios/demo" / name).read_text(encoding="utf-8") == starter_files()[name]
