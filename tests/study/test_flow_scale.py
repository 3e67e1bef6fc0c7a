"""`network.flow_scale`, and the capacities of lanes that a study sets."""

import numpy as np
import pytest

import simhub
from simhub.core.world.parts import grown, parts
from simhub.study.study import cases_of

pytestmark = pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")


@pytest.fixture
def study(tmp_path):
    (tmp_path / "flows.csv").write_text("origin,destination,flow\nA,B,70\nB,C,14\n")
    (tmp_path / "high.csv").write_text("origin,destination,flow\nA,B,140\nB,C,7\n")
    (tmp_path / "periods.csv").write_text("period,origin,destination,flow\n1,A,B,35\n2,A,B,70\n2,A,C,7\n")
    (tmp_path / "lanes.csv").write_text(
        "from,to,capacity,cost,line\nA,B,77,1,Amber\nB,C,70,1,Amber\nA,C,7,9,\n"
    )
    tables = {
        "network": {"flows": "flows.csv", "flow_per": "week"},
        "designs": {"own": {"lanes": "lanes.csv"}},
    }
    return simhub.Study(tables, folder=tmp_path)


def test_it_multiplies_the_flows_and_no_capacity(study):
    study = study.set({"network.flow_scale": 2, "cost.penalty_per_unit": 5})
    state = simhub.Evaluator(study).state(simhub.design(study)["own"])
    assert (state["offered_flow"], state["unserved_flow"]) == pytest.approx((24, 20 - 11))


def test_it_comes_after_normalising():
    study = simhub.Study({"network": {"example": "us25", "normalize_flow": True, "flow_scale": 3}})
    assert study.network.total_flow == pytest.approx(3)


def test_it_reaches_the_flows_of_scenarios_and_periods_as_growth_does(study):
    scenarios = [{"name": "usual"}, {"name": "high", "flows": "high.csv"}]
    study = study.set({"scenarios": scenarios, "periods": {"count": 2, "flows": "periods.csv"}})
    (plain,), (scaled,) = cases_of(study), cases_of(study.set({"network.flow_scale": 3}))

    def flows(world):
        return np.array([part.world.instance.network.flow for part in parts(world, plain.designs["own"])])

    assert flows(scaled.world) == pytest.approx(3 * flows(plain.world))
    assert flows(grown(plain.world, 3)) == pytest.approx(3 * flows(plain.world))


@pytest.mark.parametrize(
    ("values", "capacities"),
    [
        ({"capacity.Amber": 5}, [5, 5, 7]),
        ({"capacity.B>C": np.inf, "capacity.Amber": 5}, [5, np.inf, 7]),
        ({"capacity.C>A": 0, "both_ways": True}, [77, 70, 0]),
    ],
)
def test_the_narrowest_name_sets_a_lanes_capacity(study, values, capacities):
    design = simhub.design(study.set({f"designs.own.{key}": value for key, value in values.items()}))["own"]
    assert [row.capacity for row in design.lanes.rows] == capacities


@pytest.mark.parametrize(
    ("capacity", "told"),
    [
        ({"Ambr": 5}, "no line or lane 'Ambr'. Did you mean 'Amber'"),
        ({"C>A": 5}, "no line or lane"),
        ({"Amber": -1}, "0 or more"),
        ({"Amber": float("nan")}, "0 or more"),
        ({"A>B": 1, "A→B": 2}, "set the same row"),
    ],
)
def test_a_wrong_capacity_is_refused(study, capacity, told):
    with pytest.raises(simhub.InputError, match=told):
        simhub.check(study.set({"designs.own.capacity": capacity}))
