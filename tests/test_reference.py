import re

import simhub
from analysis.common import ROOT
from tests.reference import PAGE, reference


def test_the_api_reference_is_that_of_the_docstrings():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run `make reference`."


def test_the_citation_has_this_version():
    text = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)$", text, re.M) == [simhub.__version__]
