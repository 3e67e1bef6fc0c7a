"""The price of robustness, the three criteria, and Salari, Alinezhad and Amini's sensitivity studies, on TP5.

python -m analysis.facility_robustness [--seed 0]
"""

import argparse
import tempfile

import numpy as np

import simhub
from analysis.common import ROOT, print_table
from analysis.facility_problems import PROBLEMS, paper_study
from simhub.core.regrets import regrets_of
from simhub.jobs.frontier import tighten
from simhub.report.frontier import price_chart, price_finding
from simhub.report.style import Chart, look, number_ticks, save, styled
from simhub.study.study import cases_of

FIGURES = ROOT / "docs/figures"
SITES, LINKS, FACILITIES = PROBLEMS["TP5"]
CRITERIA = ("expected", "minimax-cost", "minimax-regret")
SCENARIO_COUNTS = (2, 3, 4, 5, 7, 10, 15, 20, 25)


def proven_records(designs):
    designs = list(designs)
    if any(design.solve.status != "optimal" for design in designs):
        raise SystemExit("A design is not proven optimal, so the curves would not be the model's.")
    return [regrets_of(design) for design in designs]


def solved(folder, seed, designs, scenarios=5):
    return proven_records(simhub.design(paper_study(folder, SITES, LINKS, seed, designs, scenarios)).values())


def price_curve(folder, seed):
    case = cases_of(paper_study(folder, SITES, LINKS, seed, {"robust": {"hubs": FACILITIES}}))[0]
    return proven_records(design for _, design in tighten(case.assumed_world, case.designs["robust"], 30))


def figures_of(record):
    return f"{record.expected_cost:,.0f}", f"{record.worst_cost:,.0f}", f"{record.largest:.2%}"


@styled()
def criteria_chart(records):
    chart = Chart("Each scenario's regret under the three criteria")
    axes, places = chart.subplots(), np.arange(1, len(records[0].scenarios) + 1)
    bars = [
        axes.bar(
            places + (at - 1) / 4, [100 * one.regret for one in record.scenarios], 0.22, color=look(at).colour
        )
        for at, record in enumerate(records)
    ]
    axes.set(xlabel="Scenario", ylabel="Regret", xticks=places)
    number_ticks(axes.yaxis, "%")
    chart.key(bars, CRITERIA)
    return chart


@styled()
def sensitivity_chart(studies):
    chart = Chart("Cost and regret of the design of least expected cost", 4.6)
    for (label, records), (cost, regret) in zip(
        studies.items(), chart.subplots(2, 2, sharex="col").T, strict=True
    ):
        style = {"marker": "o", "markersize": 3, "color": look(0).colour}
        cost.plot(list(records), [record.expected_cost for record in records.values()], **style)
        regret.plot(list(records), [100 * record.largest for record in records.values()], **style)
        cost.set(ylabel="Expected cost", ylim=(0, 1.1 * cost.get_ylim()[1]))
        regret.set(
            xlabel=label, ylabel="Largest regret", ylim=(0, None), xticks=range(0, max(records) + 1, 5)
        )
        number_ticks(cost.yaxis)
        number_ticks(regret.yaxis, "%")
    return chart


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed, headers = parser.parse_args().seed, ("Expected cost", "Worst cost", "Largest regret")
    with tempfile.TemporaryDirectory() as folder:
        curves = [price_curve(folder, own) for own in range(5)]
        criteria = solved(folder, seed, {kind: {"hubs": FACILITIES, "robust": kind} for kind in CRITERIA})
        by_scenarios = {
            count: solved(folder, seed, {"a": {"hubs": FACILITIES}}, count)[0] for count in SCENARIO_COUNTS
        }
        by_facilities = solved(folder, seed, {str(count): {"hubs": count} for count in range(1, SITES + 1)})
        curve = price_curve(folder, seed)
    print_table(("Seed", "Price of robustness"), enumerate(map(price_finding, curves)))
    print_table(("max_regret", *headers), ((record.max_regret, *figures_of(record)) for record in curve))
    print_table(("robust", *headers), ((record.robust, *figures_of(record)) for record in criteria))
    studies = {"Scenarios": by_scenarios, "Facilities": dict(enumerate(by_facilities, 1))}
    for label, records in studies.items():
        print_table((label, *headers), ((count, *figures_of(record)) for count, record in records.items()))
    save(price_chart(curve).titled(), FIGURES / "facility-price.svg")
    save(criteria_chart(criteria).titled(), FIGURES / "facility-criteria.svg")
    save(sensitivity_chart(studies).titled(), FIGURES / "facility-sensitivity.svg")


if __name__ == "__main__":
    main()
