"""The swarms. `solve` rechecks every design's cost by the routing code, so each call tests their objective."""

import numpy as np
import pytest
from pytest import approx

import simhub
from analysis.swarms import problems
from simhub.optimize.chain.models.single_backup import SingleBackup
from simhub.optimize.chain.papers.swarm import _decode_ranks, _problem
from simhub.optimize.solve import solve
from simhub.study.study import cases_of
from tests.optimize.every_design import risky_study

SWARMS = ["pso-v1", "pso-v2", "h-pso"]


def designed(size, hubs, method, hub=None, **keys):
    return simhub.design(risky_study(0, size, hub, model="single-backup", hubs=hubs, method=method, **keys))[
        "it"
    ]


@pytest.mark.parametrize("method", SWARMS)
def test_with_two_hubs_the_backup_is_no_choice_so_a_swarm_reaches_the_optimum(method):
    found = designed(6, 2, method).solve
    assert (found.method, found.status, found.bound) == (method, "feasible", None)
    assert found.objective == approx(designed(6, 2, "exact").solve.objective)


@pytest.mark.parametrize("method", SWARMS)
def test_a_swarm_keeps_to_the_candidates_and_repeats_with_its_seed(method):
    hub = {"candidate": [site % 3 == 0 for site in range(30)]}
    one, again, other = (designed(30, 5, method, hub, evaluations=300, seed=seed) for seed in (1, 1, 2))
    assert one == again != other
    assert all(int(site) % 3 == 1 for site in one.hubs)


def test_the_papers_particle_decodes_to_its_repaired_solution():
    # Its Figs. 8 to 10. The rank of 2.1 is 4 and that of 2.5 is 5, so the hubs are the sites 3, 5 and 2.
    keys = [1.6, 2.5, 1.1, 3.6, 0.7, 5.6, 2.1, 7.1, 3.4, 4.2]
    position = np.array([*keys, 3.1, 2.95, 1.3, 3.2, 2.7, 3.6, 1.6, 3.3, 3.4, 2.1])
    case = cases_of(risky_study(0, 10, model="single-backup", hubs=3))[0]
    model, hubs, chains = (
        SingleBackup(case.world, case.designs["it"]),
        np.empty(3, int),
        np.empty((10, 2), int),
    )
    _decode_ranks(model.prices, _problem(model, True, 1), position, hubs, chains)
    assert (hubs + 1).tolist() == [3, 5, 2]
    assert (chains[:, 0] + 1).tolist() == [3, 3, 1, 3, 2, 3, 1, 3, 3, 2]


def test_one_run_of_the_hybrid_beats_the_papers_mean_at_25_sites(data):
    runs = [
        solve(world, design.model_copy(update={"method": "h-pso"})) for world, design in problems("low", 25)
    ]
    assert np.mean([run.solve.objective for run in runs]) < 564.49
