"""Finds the designs of every case."""

from collections.abc import Sequence

from simhub.campaign.reporter import Reporter
from simhub.core.design import Design
from simhub.core.errors import InputError, SimhubError
from simhub.core.routing.router import Router
from simhub.optimize.solve import solve
from simhub.study.case import Case

CaseDesigns = dict[int, dict[str, Design]]


def design_cases(cases: Sequence[Case], reporter: Reporter, workers: int | None = None) -> CaseDesigns:
    if not cases[0].designs:
        fix = 'Add a table such as [designs.classical], with model = "classical" and hubs = 3.'
        raise InputError("the study has no designs", cases[0].places(), fix)
    reporter.begin("Designing", sum(len(case.designs) for case in cases))
    designs: CaseDesigns = {}
    for case in cases:
        for name in case.designs:
            designs.setdefault(case.number, {})[name] = _design(case, name)
            reporter.advance(1)
    return designs


def _design(case: Case, name: str) -> Design:
    wanted = case.designs[name]
    try:
        return wanted if isinstance(wanted, Design) else solve(case.assumed_world, wanted)
    except SimhubError as error:
        raise type(error)(error.cause, case.places("designs", name), error.fix) from None


def design_warnings(case: Case, designs: dict[str, Design]) -> list[str]:
    """What only shows once the designs are known."""
    warnings = []
    shares = {name: Router(case.instance, design).share_cheaper_lost() for name, design in designs.items()}
    if cheap := [f"{share:.0%} of the flow in {name}" for name, share in shares.items() if share > 0.01]:
        warnings.append(
            f"Losing flow is cheaper than its regular route for {', '.join(cheap)}, so a failure can look like "
            "a saving. Raise cost.penalty_factor or cost.penalty_per_unit, or give neither."
        )
    return warnings
