import pytest

from simhub import Design, InputError, Network, Study
from simhub.core.world.world import SpellShape
from simhub.study.study import cases_of
from tests.worlds import BACKED_UP, LINE


def case_of(network=LINE, given=None, **settings):
    return cases_of(Study(settings, network=network, designs=given))[0]


def shock(**keys):
    return [{"name": "snow", "probability": 0.1, **keys}]


def test_a_radius_is_in_km_whatever_the_cost_scale():
    """From Chicago, Indianapolis is about 270 km and Detroit about 380."""
    network = {"example": "us25", "cost_scale": 0.001}
    world = cases_of(Study({"network": network, "shock": shock(center="ORD", radius=330)}))[0].world
    assert set(world.shocks[0].sites) == {"ORD", "IND"}


def test_without_coordinates_a_radius_is_a_unit_cost():
    assert case_of(shock=shock(center="H", radius=2)).world.shocks[0].sites == ("A", "H", "K")
    assert case_of(Network([[1]], [[5]]), shock=shock(center=1, radius=0)).world.shocks[0].sites == ("1",)


def test_spells_are_named_or_given_as_a_table():
    spells = case_of(
        simulation={"spells": {"up": "fixed", "down": {"distribution": "weibull", "cv": 2}}}
    ).world.spells
    assert (spells.up.distribution, spells.down, spells.degraded) == (
        "fixed",
        SpellShape("weibull", 2),
        SpellShape(),
    )


def test_only_crews_bring_a_warm_up():
    hub, crew = {"failure_probability": 0.1, "repair_time": 2}, {"repair_crews": 1}
    assert case_of(hub=hub).world.warmup == 0
    assert case_of(hub=hub, response=crew).world.warmup == 5 * 4 * 2
    assert case_of(hub=hub, response=crew, simulation={"warmup": 7}).world.warmup == 7
    assert "warm-up" in case_of(hub=hub, response=crew, simulation={"warmup": 0}).warnings[0]


def test_the_simulated_world_may_differ_from_the_planned_one():
    case = case_of(hub={"failure_probability": 0.1}, simulation={"hub": {"failure_probability": {"H": 0.3}}})
    assert case.instance.hub.failure_probability.tolist() == [0.1] * 4
    assert case.world.instance.hub.failure_probability.tolist() == [0.1, 0.3, 0.1, 0.1]


MODEL = {"designs": {"a": {"model": "classical", "hubs": 2}}}
OUTAGE = [{"site": "H", "start": 1, "duration": 1}]
DELAY = {"reroute_delay": 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shock": shock()}, "either sites, or center and radius"),
        ({"shock": shock(center="H")}, "but has center"),
        ({"shock": shock(sites=["H"], center="H", radius=1)}, "either sites"),
        ({"shock": shock(sites=["X"])}, "shock.0.sites: unknown site 'X'"),
        ({"shock": shock(center="X", radius=1)}, "shock.0.center: unknown site 'X'"),
        ({"shock": shock(sites=["H"]) * 2}, "two shocks are named 'snow'"),
        ({"shock": shock(sites=["H"], probability=2)}, "shock.0.probability: must be at most 1"),
        (
            {"shock": shock(sites=["H"], capacity_left=0.5), **MODEL},
            "shock.0.capacity_left: site 'H' .* infinite",
        ),
        (
            {"hub": {"capacity_floor": 0.5, "degraded_probability": 0.1}, **MODEL},
            "hub.capacity_floor: .* infinite",
        ),
        (
            {"simulation": {"spells": {"down": "lognormal"}}},
            "simulation.spells.down: lognormal spells need a cv",
        ),
        ({"simulation": {"spells": {"down": "weibul"}}}, "Did you mean 'weibull'"),
        ({"simulation": {"spells": {"up": {"cv": 2}}}}, "exponential spells take no cv"),
        ({"simulation": {"spells": {"up": {"distribution": "weibull", "c": 2}}}}, "Did you mean 'cv'"),
        ({"response": {"repair_crews": 0}}, "response.repair_crews: must be 1 or more"),
        (
            {"simulation": {"engine": "compiled"}, "response": {"repair_crews": 1}},
            "compiled .* response.repair_crews",
        ),
        (
            {"simulation": {"engine": "snapshot"}, "response": {"repair_crews": 1}},
            "snapshot .* response.repair_crews",
        ),
        ({"simulation": {"engine": "snapshot"}, "response": DELAY}, "snapshot .* response.reroute_delay"),
        ({"simulation": {"engine": "snapshot"}, "outage": OUTAGE}, "snapshot .* outage"),
        ({"simulation": {"engine": "snapshot", "warmup": 5}}, "simulation.warmup"),
        (
            {
                "designs": {"m": {"model": "classical", "hubs": 2, "allocation": "multiple"}},
                "response": DELAY,
            },
            "design 'm' has multiple",
        ),
        (
            {"given": {"m": Design(["H"], allocation="multiple")}, "response": DELAY},
            "design 'm' has multiple",
        ),
        ({"given": {"b": BACKED_UP}, "shock": shock(sites=["K"], capacity_left=0.5)}, "site 'K' .* infinite"),
    ],
)
def test_refusals_name_their_key_when_the_study_is_loaded(settings, message):
    with pytest.raises(InputError, match=message):
        case_of(**settings)


def test_a_site_that_is_never_a_hub_needs_no_capacity():
    hub = {"capacity": {"H": 5, "K": 9}, "capacity_floor": 0.5, "degraded_probability": 0.1}
    designs = {"fixed": {"model": "classical", "hubs": ["H", "K"]}}
    case = case_of(
        hub=hub, designs=designs, given={"b": BACKED_UP}, shock=shock(sites=["A", "H"], capacity_left=0.5)
    )
    assert not case.warnings


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"response": {"overflow": "backup"}}, "Nothing ever overflows"),
        ({"shock": shock(sites=["H"], capacity_left=1)}, "no harm"),
    ],
)
def test_warns_of_settings_that_do_nothing(settings, warning):
    assert warning in case_of(**settings).warnings[0]
