"""The optimality gap against the sample size, on five CAB sites with uniform and with normal costs.

python -m analysis.sample_average
"""

import numpy as np

import simhub
from analysis.common import ROOT, print_table
from analysis.risk_methods import lost_flow_settings
from simhub.base.reporter import Reporter
from simhub.jobs.saa import approximate_design
from simhub.report.style import MUTED, Chart, look, number_ticks, save, styled

SIZES, SAMPLES, REFERENCE = (10, 15, 20, 25, 30), 40, 2000
# The paper's costs are uniform on [10, 20]. The normal ones have the same mean and variance.
COSTS = {"uniform": 1 / 3, "normal": 1 / 3 / 3**0.5}


def approximations(distribution):
    settings = lost_flow_settings(5, 2, 25)
    settings["scenarios"][0]["vary"]["cost"] = {"spread": COSTS[distribution], "distribution": distribution}
    study = simhub.Study(settings)
    return [approximate_design(study, "risk-free", size, SAMPLES, REFERENCE, Reporter()) for size in SIZES]


def percent(found, estimate):
    return estimate.scaled(100 / found.upper.mean)


@styled()
def draw(results):
    chart = Chart("The estimated optimality gap, with its 95% interval", height=3.0, width=6)
    axes = chart.subplots()
    axes.axhline(0, color=MUTED, linewidth=0.8)
    handles = []
    for index, found in enumerate(results.values()):
        gaps = [percent(one, one.gap) for one in found]
        at, means = np.array(SIZES) + 0.5 * index - 0.25, [gap.mean for gap in gaps]
        axes.errorbar(at, means, [gap.margin for gap in gaps], fmt="none", ecolor=look(index).colour)
        handles += axes.plot(at, means, **look(index).point)
    axes.set(xlabel="Scenarios in a sample", ylabel="Gap in expected cost", xticks=SIZES)
    number_ticks(axes.yaxis, "%")
    chart.key(handles, [f"{name.capitalize()} costs" for name in results])
    return chart.titled()


def main():
    results = {distribution: approximations(distribution) for distribution in COSTS}
    print_table(
        ("Costs", "Size", "Gap", "Value of the stochastic solution"),
        (
            (name, one.size, *(percent(one, value).text("%") for value in (one.gap, one.stochastic_value)))
            for name, found in results.items()
            for one in found
        ),
    )
    save(draw(results), ROOT / "docs/figures/sample-average.svg")


if __name__ == "__main__":
    main()
