"""Design hub-and-spoke networks, and stress-test them with simulated disruptions.

The names in `__all__` are the public API. Each is imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simhub.base.version import __version__

if TYPE_CHECKING:
    from simhub.api import Run as Run
    from simhub.api import backtest as backtest
    from simhub.api import design as design
    from simhub.api import frontier as frontier
    from simhub.api import improve as improve
    from simhub.api import invest as invest
    from simhub.api import open_run as open_run
    from simhub.api import respond as respond
    from simhub.api import run as run
    from simhub.base.errors import InfeasibleError as InfeasibleError
    from simhub.base.errors import InputError as InputError
    from simhub.base.errors import SimhubError as SimhubError
    from simhub.base.errors import SimhubWarning as SimhubWarning
    from simhub.core.design.design import Design as Design
    from simhub.core.network import Network as Network
    from simhub.exact.formulas import FormulaInputs as FormulaInputs
    from simhub.jobs.fit.job import fit as fit
    from simhub.jobs.formulation import formulation as formulation
    from simhub.jobs.init import init as init
    from simhub.jobs.replay import replay as replay
    from simhub.jobs.saa import saa as saa
    from simhub.jobs.stress.job import stress as stress
    from simhub.jobs.validate.job import validate as validate
    from simhub.report.export import design_geojson as design_geojson
    from simhub.report.export import design_table as design_table
    from simhub.simulate.evaluator import Evaluator as Evaluator
    from simhub.study.design_file import read_design as read_design
    from simhub.study.design_file import write_design as write_design
    from simhub.study.lane_input import read_lanes as read_lanes
    from simhub.study.network_builder import build_network as build_network
    from simhub.study.study import Study as Study
    from simhub.study.summary import check as check

_HOMES = {
    "Design": "core.design.design",
    "Evaluator": "simulate.evaluator",
    "FormulaInputs": "exact.formulas",
    "InfeasibleError": "base.errors",
    "InputError": "base.errors",
    "Network": "core.network",
    "Run": "api",
    "SimhubError": "base.errors",
    "SimhubWarning": "base.errors",
    "Study": "study.study",
    "backtest": "api",
    "build_network": "study.network_builder",
    "check": "study.summary",
    "design": "api",
    "design_geojson": "report.export",
    "design_table": "report.export",
    "fit": "jobs.fit.job",
    "formulation": "jobs.formulation",
    "frontier": "api",
    "improve": "api",
    "init": "jobs.init",
    "invest": "api",
    "open_run": "api",
    "read_design": "study.design_file",
    "read_lanes": "study.lane_input",
    "replay": "jobs.replay",
    "respond": "api",
    "run": "api",
    "saa": "jobs.saa",
    "stress": "jobs.stress.job",
    "validate": "jobs.validate.job",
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
