"""The experiments of sections 6.3 to 6.5 of Mohammadi et al. (2016), and a design's promise against the simulator.

python -m analysis.multilevel_robustness [price] [criteria] [sensitivity] [promise]
"""

import math
import sys

import numpy as np

import simhub
from analysis import multilevel_problems
from analysis.common import ROOT, cab_settings, cpu_clock, print_table
from analysis.multilevel_methods import compile_kernels, model_of
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import round_up
from simhub.optimize.multilevel.model import run_method
from simhub.optimize.regret_search import RobustSearch
from simhub.report.style import Chart, look, number_ticks, save, styled

FIGURES = ROOT / "docs/figures"
STEP = 0.0005  # the paper's, by which each cap is below the last design's regret


def robust_search(size, seconds):
    model = model_of(multilevel_problems.study(size, time_limit=2 * seconds))
    return RobustSearch(model, model.scenarios, Budget.of(seconds))


def column(found, key):
    return np.array([row[key] for row in found.details["scenarios"]])


def curve(size, optima_seconds, seconds):
    """Rows of the largest regret and the expected cost, of the designs that no other beats in both."""
    search, cap, costs = robust_search(size, optima_seconds), None, []
    while cap is None or cap >= 0:
        try:
            found = search.solve("expected", cap, Budget.of(seconds))
        except simhub.InfeasibleError:
            break
        costs.append(column(found, "cost"))
        cap = column(found, "regret").max() - STEP
    # A later search may have lowered a scenario's optimum, so all regrets are measured at the end.
    points = np.column_stack([(costs / search.optima - 1).max(axis=1), costs @ search.probabilities])
    points = points[np.argsort(points[:, 1])]
    return points[points[:, 0] <= np.minimum.accumulate(points[:, 0])]


@styled()
def price():
    seconds = {"15-5-3-14": (8, 2), "25-6-3-18": (8, 2), "70-8-3-30": (20, 4)}
    curves = {size: curve(size, *allowed) for size, allowed in seconds.items()}
    drawn = {size: points for size, points in curves.items() if len(points) > 1}
    chart = Chart("The price of robustness: expected cost as the cap on regret tightens", width=7)
    for axis, (size, points) in zip(
        chart.subplots(1, len(drawn), squeeze=False)[0], drawn.items(), strict=True
    ):
        axis.plot(100 * points[:, 0], 100 * (points[:, 1] / points[0, 1] - 1), **look(0).point)
        axis.set(title=size, xlabel="Largest regret", ylabel="Rise in expected cost")
        number_ticks(axis.xaxis, "%", 4)
        number_ticks(axis.yaxis, "%")
    save(chart.titled(), FIGURES / "multilevel-price.svg")
    rows = [
        (
            size,
            len(points),
            *(f"{regret:.1%}" for regret in points[[0, -1], 0]),
            f"{points[-1, 1] / points[0, 1] - 1:.1%}",
        )
        for size, points in curves.items()
    ]
    print_table(
        ("Problem", "Designs", "Regret without a cap", "Least regret found", "Rise in expected cost"), rows
    )


@styled()
def criteria():
    search = robust_search("15-5-3-14", 40)
    found = {
        kind: search.solve(kind, None, Budget.of(20))
        for kind in ("expected", "minimax-cost", "minimax-regret")
    }
    cap = round(np.mean([column(found[kind], "regret").max() for kind in ("expected", "minimax-regret")]), 3)
    cap = max(cap, round_up(found["minimax-regret"].objective))
    found[f"max_regret = {cap:g}"] = search.solve("expected", cap, Budget.of(20))
    chart = Chart("Each criterion's cost and regret by scenario, on 15-5-3-14", width=7)
    left, right = chart.subplots(1, 2)
    order, lines = np.argsort(search.optima), []
    for index, costs in enumerate(column(one, "cost") for one in found.values()):
        style = look(index).line | look(index).point | {"markersize": 4, "linewidth": 1.2}
        lines += left.plot(range(1, 15), costs[order], **style)
        right.plot(range(1, 15), 100 * (costs / search.optima - 1)[order], **style)
    for axis, title, unit in (left, "Cost", ""), (right, "Regret", "%"):
        axis.set(title=title, xlabel="Scenario, by its own optimum", xticks=range(2, 15, 2))
        number_ticks(axis.yaxis, unit)
    chart.key(lines, list(found))
    save(chart.titled(), FIGURES / "multilevel-criteria.svg")
    rows = [
        (
            f"`{name}`",
            f"{one.details['expected_cost'] / 1e6:.2f}",
            f"{column(one, 'cost').max() / 1e6:.2f}",
            f"{(column(one, 'cost') / search.optima - 1).max():.1%}",
            "yes" if one.bound is not None and math.isclose(one.bound, one.objective, rel_tol=1e-6) else "no",
        )
        for name, one in found.items()
    ]
    print_table(("Criterion", "Expected cost", "Largest cost", "Largest regret", "Proven"), rows)


def costs_along(study, key, values, seconds):
    """Each search starts from the last design, which still fits, as a higher value only loosens the limits."""
    starts, costs = [], []
    for value in values:
        problem = model_of(study.set({key: value})).problem
        plan = run_method(
            "local-search", problem, starts, Budget.of(seconds * (1 if starts else 2)), seconds, False
        ).plan
        starts = [(plan.hubs, plan.links)]
        costs.append(plan.value_to_beat)
    return np.array(costs)


@styled()
def sensitivity():
    network, settings = multilevel_problems.problem("100-16-4-45", capacity_share=0.4)
    study = simhub.Study(settings, network=network)
    study = study.set({"hub.capacity_floor": 0.5, "designs.multilevel.exceedance": 0.15})
    sweeps = {
        "exceedance": ("designs.multilevel.exceedance", np.linspace(0, 0.3, 4)),
        "capacity_floor": ("hub.capacity_floor", np.linspace(0.5, 1, 4)),
    }
    chart, rows = Chart("Looser limits lower the expected cost of 100-16-4-45", width=7), []
    for axis, (name, (key, values)) in zip(chart.subplots(1, 2, sharey=True), sweeps.items(), strict=True):
        costs = costs_along(study, key, values, 6)
        axis.plot(values, costs, **look(0).point)
        axis.set(xlabel=name, ylabel="Expected cost" if name == "exceedance" else "")
        number_ticks(axis.xaxis)
        number_ticks(axis.yaxis)
        rows += [
            (f"`{name}`", f"{value:.2g}", f"{cost / 1e6:,.1f}")
            for value, cost in zip(values, costs, strict=True)
        ]
    save(chart.titled(), FIGURES / "multilevel-sensitivity.svg")
    print_table(("Key", "Value", "Expected cost"), rows)


def promise():
    rows = []
    for penalty, cost in {"2 × unit cost": {"penalty_factor": 2}, "default": {}}.items():
        designs = {
            name: {"model": "multilevel", "hubs": 4, "backbone": name} for name in ("tree", "complete")
        }
        settings = cab_settings(**designs) | {
            "cost": {"transfer": 0.2, **cost},
            "hub": {"failure_probability": 0.15, "repair_time": 2},
            "simulation": {"engine": "compiled", "replications": 2000},
        }
        found = simhub.validate(simhub.Study(settings)).set_index(["design", "metric", "estimator"])
        for name in designs:
            promised, exact, run = (
                found.loc[name, "total_cost", key] for key in ("independent-levels", "exact", "simulation")
            )
            simulated = f"{run.value:,.1f} ± {run.ci_high - run.value:.1f}"
            lost = found.value[name, "unserved_flow", "exact"]
            rows.append(
                (
                    penalty,
                    name,
                    f"{promised.value:,.1f}",
                    simulated,
                    f"{exact.value:,.1f}",
                    f"{promised.error_percent:+.1f}%",
                    f"{lost:.1%}",
                )
            )
    print_table(
        ("Penalty", "Backbone", "Promised", "Simulated", "Exact", "Promised against exact", "Unserved flow"),
        rows,
    )


if __name__ == "__main__":
    experiments = {function.__name__: function for function in (price, criteria, sensitivity, promise)}
    if not set(sys.argv[1:]) <= set(experiments):
        sys.exit(__doc__)
    compile_kernels()
    with cpu_clock():
        for name in sys.argv[1:] or experiments:
            experiments[name]()
