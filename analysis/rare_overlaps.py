"""How often a trusted interval misses, or the verdict names a dearer design, as failures get rarer.

python -m analysis.rare_overlaps [--runs 3000] [--seed 0]

Each run has 1,000 years of designs with zero, one and two backups. Its intervals and its verdict are those of
`simhub compare`, worked out for all runs at once. They are not told the exact values, so this is how a study without
any fares. The script fails if, in any row, more than 7% of runs trust an interval that misses or more than 3% name a
wrong winner, or if CAB is doubted at 0.01 or above.
"""

import argparse
import sys
from itertools import permutations

import numpy as np

import simhub
from analysis.common import cab_settings, print_table
from simhub.exact.expectation import expectation
from simhub.simulate.simulator import Simulator
from simhub.stats.comparison import Comparison, minus
from simhub.stats.estimate import Sample
from simhub.stats.rare_events import RareEvents
from simhub.stats.verdict import HEADLINE, Verdict
from simhub.study.study import cases_of

REPLICATIONS = 1000
PROBABILITIES = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)


def one_lane(probability):
    """One pair holds nearly all the flow, so a backup leaves little but overlaps to lose. All is synthetic."""
    flow, hubs = np.zeros((5, 5)), ["H0", "H1", "H2"]
    flow[0, 1], flow[2, 1] = 1000, 1
    sites = ["a", "b", *hubs]
    designs = {
        str(backups): simhub.Design(chain, {site: chain for site in sites if site not in chain})
        for backups, chain in enumerate((hubs[:1], hubs[:2], hubs))
    }
    hub = {"failure_probability": probability, "fixed_cost": 0.3, "repair_cost": 1}
    network = simhub.Network(flow, 1 - np.eye(5), sites)
    return simhub.Study({"cost": {"penalty_per_unit": 1000}, "hub": hub}, network=network, designs=designs)


def cab(probability):
    designs = {str(backups): {"model": "classical", "hubs": 3, "backups": backups} for backups in range(3)}
    return simhub.Study(cab_settings(**designs)).set({"hub.failure_probability": probability})


def estimates(values, unseen, metric):
    """One for each run, from all the runs' replications in a row."""
    sample = Sample()
    sample.add(values.reshape(-1, REPLICATIONS).T)
    return [unseen.checked(sample.estimate(run), metric) for run in range(len(values) // REPLICATIONS)]


def measure(study, run_count):
    """Per run: whether each interval was trusted, whether it missed, and whether a dearer design was named."""
    world, designs = cases_of(study)[0].world, simhub.design(study)
    exact, unseen, tables = {}, {}, {}
    for name, design in designs.items():
        exact[name], unseen[name] = expectation(world, design), RareEvents(world, design).unseen(REPLICATIONS)
        table = Simulator(world, design, "compiled").run(range(run_count * REPLICATIONS)).replications
        tables[name] = {metric: table[metric].copy() for metric in HEADLINE}

    def gaps(one, other, metric):
        return estimates(
            minus(tables[one][metric], tables[other][metric]), unseen[one] - unseen[other], metric
        )

    found = [(estimates(tables[n][m], unseen[n], m), exact[n][m]) for n in designs for m in HEADLINE]
    found += [(gaps(n, "1", m), exact[n][m] - exact["1"][m]) for n in "02" for m in HEADLINE]
    trusted = [[one.trusted for one in runs] for runs, _ in found]
    missed = [[abs(one.mean - value) > (one.margin or 0) for one in runs] for runs, value in found]
    costs, wrong = {pair: gaps(*pair, "total_cost") for pair in permutations(designs, 2)}, []
    for run in range(run_count):
        cost_gaps = {pair: runs[run] for pair, runs in costs.items()}
        verdict = Verdict.of(
            Comparison(0, world, designs, "1", REPLICATIONS, {}, {}, {}, cost_gaps, {}, {}, {})
        )
        wrong.append(
            not verdict.rivals
            and exact[verdict.best]["total_cost"] > min(own["total_cost"] for own in exact.values())
        )
    return np.array(trusted).T, np.array(missed).T, np.array(wrong)


def rows(run_count, seed, failures):
    for name, study in {"One lane": one_lane, "CAB": cab}.items():
        for probability in PROBABILITIES:
            trusted, missed, wrong = measure(study(probability).set({"simulation.seed": seed}), run_count)
            silent, own = (trusted & missed).mean(axis=0), trusted[:, :8].all(axis=1).mean()
            doubted = name == "CAB" and probability >= 0.01 and own < 0.99
            if silent.max() > 0.07 or wrong.mean() > 0.03 or doubted:
                failures.append(f"{name} at {probability}")
            shares = own, trusted[:, 8:].all(axis=1).mean(), silent.max(), wrong.mean()
            yield name, probability, *(f"{share:.1%}" for share in shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    failures = []
    headers = (
        "Network",
        "q",
        "Trusted",
        "Trusted: two backups against one",
        "Trusted and missed",
        "Wrong winner",
    )
    print_table(headers, rows(options.runs, options.seed, failures))
    if failures:
        sys.exit(f"A limit is broken for {', '.join(failures)}.")


if __name__ == "__main__":
    main()
