"""How far branch-and-bound gets, in CPU seconds with the kernels compiled.

python -m analysis.bounds table [FIGURE]   Australia Post and the flights; FIGURE gets the gap against time (3 minutes)
python -m analysis.bounds study            scenarios/flights.toml, which stops at a gap of 1%
python -m analysis.bounds sizes            synthetic networks of up to 1,000 sites, and likelier failures (2 minutes)
python -m analysis.bounds peer             the classical cases through Pyomo and HiGHS (1 minute)
python -m analysis.bounds multilevel [SIZE ...]   that model's gap without and with potentials (3 minutes)
"""

import resource
import sys
from itertools import product

import numpy as np

import simhub
from analysis import multilevel_methods, multilevel_problems
from analysis.common import DATA, ROOT, ap_settings, cpu_clock, print_table
from simhub.base.jit import working_clock
from simhub.base.reporter import Reporter, reporting_to
from simhub.optimize.common.budget import Budget
from simhub.optimize.multilevel.bound import lower_bound
from simhub.optimize.multilevel.model import run_method
from simhub.optimize.solve import solve
from simhub.study.study import cases_of

# The reliable models stop at a gap that they can reach at every size, and not at the time limit.
MODELS = {
    "`classical`": {"model": "classical"},
    "Multiple allocation": {"model": "classical", "allocation": "multiple"},
    "`single-backup`": {"model": "single-backup", "gap": 0.001},
    "`expected-cost`": {"model": "expected-cost", "backups": 1, "gap": 0.007},
}
AP_FILES = {20: "20.3", 25: "25.3", 50: "50.3", 100: "100.3", 200: "APdata200"}
FLIGHTS = 305
CASES = (50, 5), (100, 5), (100, 10), (200, 5), (200, 10), (FLIGHTS, 6), (200, 20)
MULTILEVEL_SIZES = "40-7-3-12", "70-8-3-30", "100-10-4-18", "120-12-4-30", "150-16-5-25"
SIZES_SECONDS, PEER_SECONDS, MULTILEVEL_SECONDS = 20, 20, 15


def study_of(sites, failure=(0.01, 0.1), **design):
    network, settings = None, {"cost": {"transfer": 0.6}}
    if sites in AP_FILES:
        settings = ap_settings(AP_FILES[sites])
    elif sites == FLIGHTS:
        tables = {"flows": DATA / "flights/flights-airport.csv", "sites": DATA / "flights/airports.csv"}
        settings["network"] = tables | {"cost_scale": 1e-3}
    else:
        network = synthetic(sites)
    probabilities = np.random.default_rng(1).uniform(*failure, sites).round(4).tolist()
    settings |= {"hub": {"failure_probability": probabilities}, "designs": {"it": design}}
    return simhub.Study(settings, network=network)


def synthetic(sites):
    """Sites in a square, with flow between every two in proportion to their lognormal sizes."""
    random = np.random.default_rng(sites)
    place, size = random.uniform(0, 100, (sites, 2)), random.lognormal(0, 1, sites)
    return simhub.Network(np.outer(size, size) / sites, np.linalg.norm(place[:, None] - place, axis=2))


def solved(study, name="it", trace=None):
    case, started = cases_of(study)[0], working_clock()

    class Tracing(Reporter):
        def gap(self, cost, bound):
            if trace is not None and bound > 0:
                trace.append((working_clock() - started, cost / bound - 1))

    with reporting_to(Tracing()):
        return solve(case.world, case.designs[name]).solve


def outcome(found):
    if found.status == "optimal":
        return f"proven in {found.seconds:.1f} s"
    gap = f"{found.objective / found.bound - 1:.2%}" if found.bound else "no bound"
    return f"{gap} at {found.seconds:.1f} s"


def name_of(sites):
    return "Flights 305" if sites == FLIGHTS else f"{'AP' if sites in AP_FILES else 'Synthetic'} {sites:,}"


def say_memory():
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def table(figure=None):
    traces = {}

    def cell(sites, hubs, model):
        if hubs == 20 and model != "`classical`":
            return ""
        trace = traces[sites, hubs, model] = []
        found = solved(study_of(sites, hubs=hubs, **MODELS[model]), trace=trace)
        return f"{found.objective:,.2f}, {outcome(found)}"

    rows = ([f"{name_of(n)}, {hubs}", *(cell(n, hubs, model) for model in MODELS)] for n, hubs in CASES)
    print_table(["Sites, hubs", *MODELS], rows)
    say_memory()
    if figure:
        draw({model: traces[200, 10, model] for model in MODELS}, figure)


def draw(traces, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    for model, trace in traces.items():
        seconds, gaps = np.transpose(trace)
        axes.step(seconds, np.maximum(100 * gaps, 1e-3), where="post", label=model.strip("`"))
    axes.set(yscale="log", ylim=(2e-3, 40), xlabel="CPU seconds", ylabel="Above the bound, %")
    axes.set_title("Australia Post, 200 sites and 10 hubs")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False)
    figure.savefig(path, metadata={"Date": None})


def study():
    flights = simhub.Study.load(ROOT / "scenarios/flights.toml")
    print_table(
        ["Design", "Gap"], ((name, outcome(solved(flights, name))) for name in cases_of(flights)[0].designs)
    )


def sizes():
    cases = [(100, 5, (0.1, 0.3), model) for model in ("`single-backup`", "`expected-cost`")]
    cases += [
        (n, 10, (0.01, 0.1), model) for n, model in product((500, 1000), ("`classical`", "`expected-cost`"))
    ]

    def row(sites, hubs, failure, model):
        keys = MODELS[model] | {"hubs": hubs, "time_limit": SIZES_SECONDS}
        found = solved(study_of(sites, failure, **keys))
        return f"{name_of(sites)}, {hubs}", "{} to {}".format(*failure), model, outcome(found)

    print_table(["Sites, hubs", "Failure probability", "Model", "Gap"], (row(*case) for case in cases))
    say_memory()


def peer():
    def cell(sites, hubs, method):
        try:
            found = solved(
                study_of(sites, model="classical", hubs=hubs, method=method, time_limit=PEER_SECONDS)
            )
        except simhub.InputError:
            return "refused: too many variables"
        return outcome(found)

    methods = "branch-and-bound", "milp"
    cases = (25, 5), *CASES[:2], CASES[3], CASES[5]
    rows = ([f"{name_of(n)}, {hubs}", *(cell(n, hubs, method) for method in methods)] for n, hubs in cases)
    print_table(["Sites, hubs", *(f"`{method}`" for method in methods)], rows)


def multilevel(*names):
    falls = {"tree": [], "complete": []}

    def cells(size, backbone):
        problem = multilevel_methods.model_of(multilevel_problems.study(size, backbone=backbone)).problem
        seconds, weights = max(2.0, problem.sites / 30), problem.criterion.probabilities
        cost = run_method("local-search", problem, [], Budget.of(seconds), seconds, False).plan.value_to_beat
        without = 1 - lower_bound(problem, weights, cost, Budget.of(MULTILEVEL_SECONDS), rounds=0) / cost
        fitted = 1 - lower_bound(problem, weights, cost, Budget.of(MULTILEVEL_SECONDS)) / cost
        falls[backbone].append(1 - fitted / without)
        return f"{without:.1%} to {fitted:.1%}"

    rows = ([size, *(cells(size, backbone) for backbone in falls)] for size in names or MULTILEVEL_SIZES)
    print_table(["Problem", "Tree", "Complete"], rows)
    print("\nMedian fall: " + ", ".join(f"{name} {np.median(values):.0%}" for name, values in falls.items()))


if __name__ == "__main__":
    commands = {command.__name__: command for command in (table, study, sizes, peer, multilevel)}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    with cpu_clock():
        commands[sys.argv[1]](*sys.argv[2:])
