"""`expected-cost` where a log's seasons meet a profile, and where its objective is no floor under the true cost."""

import numpy as np
import pytest

import simhub
from simhub.study.study import cases_of
from tests.logs import log_study, log_text
from tests.toys import line_network
from tests.worlds import simulate

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")

NETWORK = line_network({"AB": 100}, {"A": 0, "H": 1, "K": 1, "B": 2, "X": 9})
CANDIDATES = {"default": False, "H": True, "K": True}
MODEL = {"model": "expected-cost", "hubs": 1, "time_limit": 10}
# The last quarter has five times the flow of the others.
PEAK = {"factors": [0.5] * 3 + [2.5], "step": 365 / 4}


@pytest.mark.parametrize("partner", [["X"], []], ids=["events", "lone outages"])
@pytest.mark.parametrize("link", [0, 1e-6], ids=["closed form", "listed states"])
def test_an_outage_counts_by_the_flow_in_its_season(tmp_path, partner, link):
    """H closes for 2 days at the peak, which loses 500. K closes for 4 in June, which loses only 200."""
    rows = [
        (site, 365.25 * year + day + year, days, f"{hub} {year}" * bool(partner))
        for hub, day, days in (("H", 315, 2), ("K", 160, 4))
        for year in range(20)
        for site in [hub, *partner]
    ]
    tables = {"cost": {"penalty_per_unit": 500}, "hub": {"candidate": CANDIDATES}, "profile": PEAK}
    history = {"to": "2040-01-01", "strikes": "hub"}
    study = log_study(
        tmp_path, log_text(rows), history, network=NETWORK, link={"failure_probability": link}, **tables
    )
    design = simhub.design(study.set({"designs.it": MODEL}))["it"]
    simulated = simulate(cases_of(study)[0].world, design, 6000, "compiled")["total_cost"].mean()
    assert design.hubs == ("K",) and design.solve.objective == pytest.approx(simulated, rel=0.1)
    assert design.solve.objective == pytest.approx(200 + 498 * 200 / 365, rel=0.2)
    assert design.solve.bound is None and "the true cost may be lower" in design.solve.describe()


def test_no_bound_is_stated_for_a_queue_that_clears_every_weekend():
    """H takes 110 a day. The 100 that wait by Friday night are gone by Sunday, so a day truly costs 200."""
    tables = {
        "hub": {"candidate": CANDIDATES, "capacity": 110},
        "backlog": {"max_wait": 1, "catch_up": 1},
        "profile": {"factors": [1.3] * 5 + [0.25] * 2},
        "designs": {"it": MODEL},
        "simulation": {"horizon": 364},
    }
    study = simhub.Study(tables, network=NETWORK)
    design, (case,) = simhub.design(study)["it"], cases_of(study)
    assert simulate(case.world, design, 1, "compiled")["total_cost"] == pytest.approx(np.array([200]))
    assert design.solve.bound is None and "only approximates" in " ".join(case.warnings)
