"""What the jobs that vary one design of a study share."""

from simhub.base.arguments import require
from simhub.base.errors import InputError, suggest
from simhub.core.design.design import Design
from simhub.core.world.parts import mean_over
from simhub.core.world.world import World
from simhub.disrupt.processes import router_for
from simhub.study.case import Case
from simhub.study.study import Study, cases_of


def case_with_design(study: Study, name: str, job: str) -> Case:
    """The study's only case. `job` is a clause such as "a frontier is drawn"."""
    case, *others = cases_of(study)
    if others:
        fix = "Fix each swept key with --set, or remove the sweep."
        raise InputError(f"{job} for one case, but the study has more", case.places("sweep"), fix)
    require(name, str, "a design's name", "design")
    if name not in case.designs:
        raise InputError(f"the study has no design {name!r}", "--design", suggest(name, case.designs))
    return case


def regular_cost(world: World, design: Design) -> float:
    """The total cost with everything working and nothing rationed."""
    return mean_over(world, design, lambda *plain: router_for(*plain).price(rationed=False)["total_cost"])
