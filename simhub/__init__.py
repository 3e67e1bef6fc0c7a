"""Design hub-and-spoke networks, and stress-test them with simulated disruptions.

The names in `__all__` are the public API. Each is imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simhub.core.version import __version__

if TYPE_CHECKING:
    from simhub.analyze.formulas import FormulaInputs as FormulaInputs
    from simhub.api import design as design
    from simhub.api import open_run as open_run
    from simhub.api import run as run
    from simhub.campaign.fitting import fit as fit
    from simhub.campaign.replay import replay as replay
    from simhub.campaign.sample_average import saa as saa
    from simhub.campaign.starter import init as init
    from simhub.campaign.validation import validate as validate
    from simhub.core.design import Design as Design
    from simhub.core.errors import InfeasibleError as InfeasibleError
    from simhub.core.errors import InputError as InputError
    from simhub.core.errors import SimhubError as SimhubError
    from simhub.core.errors import SimhubWarning as SimhubWarning
    from simhub.core.network import Network as Network
    from simhub.report.export import design_geojson as design_geojson
    from simhub.report.export import design_table as design_table
    from simhub.report.frontier import frontier as frontier
    from simhub.report.run import Run as Run
    from simhub.study.design_file import read_design as read_design
    from simhub.study.design_file import write_design as write_design
    from simhub.study.network_builder import build_network as build_network
    from simhub.study.study import Study as Study
    from simhub.study.summary import check as check

_HOMES = {
    "Design": "core.design",
    "FormulaInputs": "analyze.formulas",
    "InfeasibleError": "core.errors",
    "InputError": "core.errors",
    "Network": "core.network",
    "Run": "report.run",
    "SimhubError": "core.errors",
    "SimhubWarning": "core.errors",
    "Study": "study.study",
    "build_network": "study.network_builder",
    "check": "study.summary",
    "design": "api",
    "design_geojson": "report.export",
    "design_table": "report.export",
    "fit": "campaign.fitting",
    "frontier": "report.frontier",
    "init": "campaign.starter",
    "open_run": "api",
    "read_design": "study.design_file",
    "replay": "campaign.replay",
    "run": "api",
    "saa": "campaign.sample_average",
    "validate": "campaign.validation",
    "write_design": "study.design_file",
}

__all__ = ["__version__", "figures"]
__all__.extend(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("simhub.figures")
    if name not in _HOMES:
        raise AttributeError(f"module 'simhub' has no attribute {name!r}")
    return getattr(import_module(f"simhub.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
