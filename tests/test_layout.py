"""What import-linter's layers leave unsaid."""

import graphlib
import re

import grimp

from analysis.common import ROOT
from simhub.base import version
from simhub.optimize.solve import FAMILIES
from simhub.study.schema.designs import DESIGN_TABLES, GIVEN


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("simhub", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(graph.modules)


def test_every_model_has_a_family_and_no_code_asks_for_its_name():
    assert set(FAMILIES) == set(DESIGN_TABLES) - set(GIVEN)
    asks = re.compile(r"""\bmodel (==|!=) ["']|\bmodel (not )?in ([({\[]|[A-Z_]*MODELS)""")
    assert [path for path in (ROOT / "simhub").rglob("*.py") if asks.search(path.read_text("utf-8"))] == []


def test_the_build_tells_sources_apart_but_not_line_endings(tmp_path, monkeypatch):
    monkeypatch.setattr(version, "__file__", str(tmp_path / "base/version.py"))
    builds = []
    for source in (b"a = 1\n", b"a = 1\r\n", b"a = 2\n"):
        (tmp_path / "any.py").write_bytes(source)
        builds.append(version.build.__wrapped__())
    assert builds[0] == builds[1] != builds[2]
    assert builds[0].startswith("0.3.0+")
