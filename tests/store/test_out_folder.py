"""One policy for every folder that is not a run."""

import json

import pytest

import simhub
from simhub.base.reporter import Reporter
from simhub.campaign import designing
from simhub.jobs import frontier
from simhub.jobs.improve.selection import SimulatedSelector
from simhub.store.out_folder import OwnFiles, locked
from simhub.study.study import cases_of
from tests.campaign.studies import contents
from tests.worlds import LINE


@pytest.mark.parametrize("content", ["text", b"\xff\x00"])
def test_its_own_files_are_replaced_and_edited_ones_are_not(tmp_path, content):
    for _ in range(2):
        OwnFiles(tmp_path).write(tmp_path / "file", content)
    (tmp_path / "file").write_text("mine")
    with pytest.raises(simhub.InputError, match="edited after simhub wrote it"):
        OwnFiles(tmp_path)


def test_a_frontier_keeps_an_edited_table(tmp_path):
    tables = {"hub": {"failure_probability": 0.1}, "simulation": {"replications": 20, "horizon": 5}}
    study = simhub.Study(tables | {"designs": {"it": {"model": "single-backup", "hubs": 2}}}, network=LINE)
    for _ in range(2):
        simhub.frontier(study, "it", tmp_path, points=2, workers=1)
    (tmp_path / "frontier.csv").write_text("my notes")
    with pytest.raises(simhub.InputError, match="edited"):
        simhub.frontier(study, "it", tmp_path, points=2, workers=1)
    assert (tmp_path / "frontier.csv").read_text() == "my notes"


def test_a_file_that_is_edited_during_the_work_is_kept(tmp_path):
    OwnFiles(tmp_path).write(tmp_path / "file", "first")
    own = OwnFiles(tmp_path)
    (tmp_path / "file").write_text("mine")
    with pytest.raises(simhub.InputError, match="edited"):
        own.write(tmp_path / "file", "second")
    assert (tmp_path / "file").read_text() == "mine"


SMALL = {
    "network": {"example": "us25", "first": 6},
    "hub": {"failure_probability": 0.1},
    "designs": {"it": {"model": "single-backup", "hubs": 2}},
    "simulation": {"replications": 20, "horizon": 5},
}
JOBS = {
    "design": lambda study, out: simhub.design(study, out),
    "frontier": lambda study, out, size=2: simhub.frontier(study, "it", out, points=size, workers=1),
    "improve": lambda study, out, size=1: simhub.improve(study, "it", out, size, ["backup"], report=False),
    "backtest": lambda study, out: simhub.backtest(study, "2023-01-01", out=out),
}


@pytest.fixture
def study(request, tmp_path):
    if request.node.callspec.params.get("job") != "backtest":
        return simhub.Study(SMALL)
    rows = [
        f"ATL,{year}-{month:02}-03,{year}-{month:02}-05" for year in (2021, 2022, 2023) for month in (2, 6, 9)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["site,start,end", *rows]))
    history = {"file": "log.csv", "from": "2021-01-01", "to": "2024-01-01"}
    return simhub.Study(SMALL | {"history": history, "simulation": {"replications": 20}}, folder=tmp_path)


@pytest.fixture
def searches(monkeypatch):
    """The settings of each search that is made."""
    made = []

    def solve(world, settings, *more, solve=designing.solve):
        made.append(settings)
        return solve(world, settings, *more)

    for module in (designing, frontier):
        monkeypatch.setattr(module, "solve", solve)
    return made


def killed_while_writing(own, path, content, write=OwnFiles.write):
    write(own, path, content)
    path.rename(path.with_name(f".{path.name}.partial"))
    path.with_name("..simhub-designs.partial").touch()
    raise KeyboardInterrupt


@pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
@pytest.mark.parametrize("job", JOBS)
def test_every_job_takes_up_its_leftovers_and_repeats_no_search(job, study, tmp_path, monkeypatch, searches):
    out = tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(OwnFiles, "write", killed_while_writing)
        JOBS[job](study, out)
    (out / ".simhub-lock").touch()
    assert searches
    searches.clear()
    JOBS[job](study, out)
    assert not searches and not list(out.rglob("*.partial")) and not list(out.rglob("*lock"))


@pytest.mark.parametrize("job", JOBS)
def test_every_job_refuses_a_busy_or_foreign_folder_before_any_search(job, study, tmp_path, searches):
    out = tmp_path / "out"
    with locked(out, Reporter()), pytest.raises(simhub.InputError, match="another simhub process"):
        JOBS[job](study, out)
    out.mkdir()
    (out / ".notes.partial").write_text("mine")
    with pytest.raises(simhub.InputError, match="did not write"):
        JOBS[job](study, out)
    assert not searches and [path.name for path in out.iterdir()] == [".notes.partial"]


@pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
@pytest.mark.parametrize("job", ["frontier", "improve"])
def test_another_result_is_refused_before_any_search_and_its_run_is_read(job, study, tmp_path, searches, cli):
    JOBS[job](study, tmp_path)
    before = contents(tmp_path)
    searches.clear()
    for change, size, told in [
        ({"cost.penalty_per_unit": 40}, (), "cost.penalty_per_unit was not given and is now 40"),
        ({"designs.it.hubs": 3}, (), "designs.it.hubs was 2 and is now 3"),
        ({"simulation.replications": 10}, (), "the run has 20 already"),
        ({}, (3,), "(points was 2|steps was 1) and is now 3"),
    ]:
        with pytest.raises(simhub.InputError, match=told):
            JOBS[job](study.set(change), tmp_path, *size)
    assert not searches and contents(tmp_path) == before

    inner = simhub.open_run(tmp_path / "run")
    assert simhub.open_run(tmp_path).path == inner.path
    assert {row["design"] for row in json.loads(cli("compare", tmp_path, "--json").out)} == set(
        inner.designs()
    )
    assert cli("export", tmp_path, "--design", next(iter(inner.designs()))).out.startswith('"site",')


@pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
def test_a_frontier_over_scenarios_repeats_no_search(tmp_path, monkeypatch):
    study = simhub.Study(SMALL | {"scenarios": [{"sample": 3, "vary": {"flow": 0.9}}]})
    study = study.set({"designs.it.robust": "expected"})
    first = JOBS["frontier"](study, tmp_path, 3)
    model = type(frontier.scenario_model((case := cases_of(study)[0]).assumed_world, case.designs["it"]))
    for search in ("alone", "together"):
        monkeypatch.delattr(model, search)
    assert JOBS["frontier"](study, tmp_path, 3).equals(first)


@pytest.mark.parametrize("name", ["notes.csv", "values.xlsx", "notes.csv/values.csv"])
def test_fit_refuses_its_file_before_it_reads_the_log(tmp_path, name):
    (tmp_path / "notes.csv").write_text("mine")
    with pytest.raises(simhub.InputError, match=r"exists already|written as CSV|not a folder"):
        simhub.fit(tmp_path / "no such log.csv", out=tmp_path / name)


@pytest.mark.filterwarnings("ignore::simhub.SimhubWarning")
def test_improve_goes_on_from_its_last_step_as_if_it_had_never_stopped(tmp_path, monkeypatch):
    """A rerouting delay leaves no exact values, so each step draws replications of its own."""
    study, best, draws, stop_at = simhub.Study(SMALL), SimulatedSelector.best, [], []
    study = study.set({"designs.it.model": "classical", "response.reroute_delay": 0.1})

    def watched(selector, *designs):
        draws.append(selector._sets)
        if len(draws) in stop_at:
            raise KeyboardInterrupt
        return best(selector, *designs)

    monkeypatch.setattr(SimulatedSelector, "best", watched)
    whole = JOBS["improve"](study, tmp_path / "whole", 3)
    stop_at.append(len(draws) + 3)
    with pytest.raises(KeyboardInterrupt):
        JOBS["improve"](study, tmp_path / "cut", 3)
    assert JOBS["improve"](study, tmp_path / "cut", 3).equals(whole)
    first = draws[: stop_at[0] - 3]
    assert len(whole) == 3 and draws == [*first, *first, first[-1]]
