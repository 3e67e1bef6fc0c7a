import pytest

from simhub import Study
from simhub.study.study import cases_of

SITES = "site,x,y\nA,0,0\nB,3,4\nC,6,8\n"
FLOWS = "origin,destination,flow\nA,B,1\nB,C,2\nC,A,4\n"


@pytest.fixture
def files(tmp_path):
    """Writes tables, given as text or bytes, and returns the study's case. Sites and flows have defaults."""

    def case(flows=FLOWS, sites=SITES, costs=None, hub=None, other=None, **network):
        tables = {"flows": flows, "sites": sites, "costs": costs}
        named = {key: f"{key}.csv" for key, content in tables.items() if content is not None}
        for name, content in ({named[key]: tables[key] for key in named} | (other or {})).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cases_of(Study({"network": named | network, "hub": hub or {}}, folder=tmp_path))[0]

    return case
