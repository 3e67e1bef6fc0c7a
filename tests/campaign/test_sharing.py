"""Work that is done once: a case's simulators, a sweep's log, and polishing only where it can win."""

from dataclasses import replace

import pytest

import simhub
from simhub.campaign import shards
from simhub.campaign.shards import Shard, simulate_shard
from simhub.optimize.chain.models import whole_states
from simhub.study import case
from simhub.study.study import cases_of
from tests.campaign.test_engines import troubled
from tests.logs import log_study


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


def test_the_shards_of_a_batch_share_a_simulator_and_give_the_same_bytes(monkeypatch):
    world, design = troubled(0)
    parts = [Shard(0, range(at, at + 5), world, {"one": design}, "compiled", 2) for at in (0, 5, 10)]
    apart = list(map(simulate_shard, parts))
    built = counted(monkeypatch, shards, "simulator_for")
    assert [simulate_shard(replace(part, batch="first")) for part in parts] == apart
    assert len(built) == 1
    other = replace(parts[0], world=replace(world, seed=9), batch="second")
    assert simulate_shard(other) != apart[0]
    shards.forget_simulators()


def test_a_sweep_reads_its_log_once_for_each_way_to_read_it(tmp_path, monkeypatch):
    read = counted(monkeypatch, case, "read_history")
    sweep = {"hub.repair_time": [1, 2, 3], "history.strikes": ["site", "hub"]}
    cases = cases_of(log_study(tmp_path, history={"to": "2040-01-01"}, sweep=sweep))
    assert len(read) == 2
    assert [one.world.history.hubs_only for one in cases] == [False, True] * 3
    assert cases[0].warnings and all(
        (one.warnings, one.notes) == (cases[0].warnings, cases[0].notes) for one in cases
    )


@pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
def test_polishing_only_the_near_finalists_finds_the_same_design(monkeypatch):
    tables = {
        "network": {"example": "us25", "first": 8},
        "hub": {"failure_probability": 0.05, "repair_time": 2},
        "backlog": {"max_wait": 1},
        "designs": {"it": {"model": "expected-cost", "hubs": 2, "method": "local-search", "evaluations": 20}},
    }
    polished = counted(monkeypatch, whole_states.WholeStates, "_improve")
    near, few = simhub.design(simhub.Study(tables))["it"], len(polished)
    monkeypatch.setattr(whole_states, "NEAR", float("inf"))
    every = simhub.design(simhub.Study(tables))["it"]
    assert few < len(polished) - few
    assert (near.hubs, near.chains) == (every.hubs, every.chains)
