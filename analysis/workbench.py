"""The workbench against plain NumPy and SimPy, and the failures that follow load against their Markov chain.

python -m analysis.workbench [expected] [process] [chain]
"""

import runpy
import sys
import time
import warnings
from itertools import product

import numpy as np
import simpy

import simhub
from analysis.common import ROOT, ap_settings, cab_settings, print_table

CASCADE = ROOT / "scenarios/workbench/cascade.py"
RATE, REPAIR_TIME, HORIZON = 0.03, 2.0, 365.0


class PlainRouting:
    """A design's states in vectorised NumPy. `chains` is [site, level], as positions, with a hub's own repeated."""

    def __init__(self, instance, hubs, chains):
        self.instance, self.hubs, self.chains = instance, hubs, chains
        self.rows = np.arange(len(chains))

    @classmethod
    def of(cls, instance, design):
        network, levels = instance.network, max(map(len, design.chains.values()))
        chains = [network.positions(design.chains[site]) for site in network.sites]
        padded = np.array([np.append(own, own[-1].repeat(levels - len(own))) for own in chains])
        return cls(instance, network.positions(design.hubs), padded)

    def price(self, down, with_loads=False):
        """The total cost with these of the hubs down, and each hub's load."""
        (flow, cost), tariff = (self.instance.network.flow, self.instance.network.cost), self.instance.tariff
        works = np.ones(len(flow), bool)
        works[self.hubs] = ~down
        usable = works[self.chains]
        on, up = self.chains[self.rows, usable.argmax(axis=1)], usable.any(axis=1)
        served = np.outer(up, up)
        unit = tariff.transfer * cost[on[:, None], on]
        unit += tariff.collection * cost[self.rows, on][:, None] + tariff.distribution * cost[on, self.rows]
        total = np.where(served, flow * unit, self.instance.penalty).sum()
        if not with_loads:
            return total
        member = ((on[:, None] == self.hubs) & up[:, None]).astype(float)
        between = member.T @ flow @ member
        return total, between.sum(axis=0) + between.sum(axis=1) - between.diagonal()

    def states(self):
        return map(np.array, product((False, True), repeat=len(self.hubs)))

    def expected(self):
        failing = self.instance.hub.failure_probability[self.hubs]
        return sum(np.where(down, failing, 1 - failing).prod() * self.price(down) for down in self.states())


def markov_chain(instance, design, strength, rate=RATE, repair_time=REPAIR_TIME):
    """The long-run total cost, and breakdowns per unit of time, of the failures that follow load."""
    routing = PlainRouting.of(instance, design)
    states = list(routing.states())
    costs, loads = map(np.array, zip(*(routing.price(down, True) for down in states), strict=True))
    failing, moves = (
        np.where(states, 0.0, rate * (loads / loads[0]) ** strength),
        np.zeros((len(states),) * 2),
    )
    for number, down in enumerate(states):
        for place, bit in enumerate(1 << np.arange(len(down))[::-1]):
            moves[number, number ^ bit] = 1 / repair_time if down[place] else failing[number, place]
    balance = (moves - np.diag(moves.sum(axis=1))).T
    balance[0] = 1.0
    share = np.linalg.solve(balance, np.eye(len(states))[0])
    return share @ costs, share @ failing.sum(axis=1)


def plain_cascade(routing, strength, replications, remembering):
    """The load example as one would write it without simhub. If `remembering`, it prices each state only once."""
    known, hubs = {}, len(routing.hubs)

    def price(down):
        if not remembering or (key := down.tobytes()) not in known:
            known[key := down.tobytes()] = routing.price(down, True)
        return known[key]

    def replicate(number):
        env, down = simpy.Environment(), np.zeros(hubs, bool)
        now = {"priced": price(down), "since": 0.0, "paid": 0.0, "changed": env.event()}
        usual = now["priced"][1]

        def flip(hub):
            now["paid"] += now["priced"][0] * (env.now - now["since"])
            down[hub] = not down[hub]
            now["changed"].succeed()
            now.update(priced=price(down), since=env.now, changed=env.event())

        def life(hub):
            rng = np.random.default_rng([number, hub])
            while True:
                wear = rng.exponential()
                while wear > 1e-12:
                    hazard, since = RATE * float(now["priced"][1][hub] / usual[hub]) ** strength, env.now
                    yield now["changed"] | env.timeout(wear / hazard) if hazard else now["changed"]
                    wear -= hazard * (env.now - since)
                flip(hub)
                yield env.timeout(rng.exponential(REPAIR_TIME))
                flip(hub)

        for hub in range(hubs):
            env.process(life(hub))
        env.run(HORIZON)
        return (now["paid"] + now["priced"][0] * (HORIZON - now["since"])) / HORIZON

    return np.array([replicate(number) for number in range(replications)])


def timed(*works, rounds=3):
    """Each one's least processor time, taken in turns, and its result."""
    least, results = [np.inf] * len(works), [None] * len(works)
    for _, (at, work) in product(range(rounds), enumerate(works)):
        started = time.process_time()
        results[at] = work()
        least[at] = min(least[at], time.process_time() - started)
    return least, results


def networks():
    cab = cab_settings() | {"cost": {"transfer": 0.2}}
    return {"CAB, 3 hubs": (cab, 3), "AP 200, 8 hubs": (ap_settings("APdata200"), 8)}


def instance_of(study):
    from simhub.study.study import cases_of

    return cases_of(study)[0].world.instance


def expected_rows():
    """Random hubs, and each site's three nearest of them."""
    for name, (settings, hubs) in networks().items():
        study = simhub.Study(settings | {"hub": {"failure_probability": 0.05}})
        evaluator, instance, random = simhub.Evaluator(study), instance_of(study), np.random.default_rng(0)
        sites, drawn = evaluator.network.sites, []
        for _ in range(1000 if hubs == 3 else 20):
            chosen = random.choice(len(sites), hubs, replace=False)
            chains = chosen[np.argsort(evaluator.network.cost[:, chosen], axis=1)[:, :3]]
            chains[chosen] = chosen[:, None]
            drawn.append((chosen, chains))

        def ours(drawn=drawn, evaluator=evaluator, sites=sites):
            costs = []
            for chosen, chains in drawn:
                names = [sites[at] for at in chosen.tolist()]
                rows = zip(sites, chains.tolist(), strict=True)
                own = {site: [sites[at] for at in row] for site, row in rows if site not in names}
                costs.append(evaluator.expected(simhub.Design(names, own))["total_cost"])
            return costs

        def plain(drawn=drawn, instance=instance):
            return [PlainRouting(instance, *design).expected() for design in drawn]

        (slow, fast), (theirs, found) = timed(plain, ours)
        np.testing.assert_allclose(found, theirs, rtol=1e-10)
        yield name, f"{len(drawn) / slow:,.0f}", f"{len(drawn) / fast:,.0f}", f"{slow / fast:.1f}×"


def cascade_study(settings, strength, **simulation):
    process = {"call": runpy.run_path(CASCADE)["cascade"], "strength": strength}
    return simhub.Study(settings | {"hub": {}, "process": [process], "simulation": simulation})


def classical(settings, hubs, **keys):
    table = {"model": "classical", "hubs": hubs, "backups": 1, "method": "local-search", "evaluations": 300}
    return simhub.design(simhub.Study(settings | {"designs": {"it": table | keys}}))["it"]


def process_rows(strength=3):
    for name, (settings, hubs) in networks().items():
        study, design, count = (
            cascade_study(settings, strength),
            classical(settings, hubs),
            300 // (hubs // 3),
        )
        routing = PlainRouting.of(instance_of(study), design)
        simhub.Evaluator(study).simulate(design, 1)
        seconds, (theirs, _, found) = timed(
            lambda routing=routing, count=count: plain_cascade(routing, strength, count, False),
            lambda routing=routing, count=count: plain_cascade(routing, strength, count, True),
            lambda study=study, design=design, count=count: simhub.Evaluator(study).simulate(design, count),
        )
        error = np.hypot(theirs.std(), found.total_cost.std()) / np.sqrt(count)
        gap = abs(theirs.mean() - found.total_cost.mean()) / error
        assert gap < 4
        each = [f"{1e3 * own / count:.1f} ms" for own in seconds]
        yield name, *each, *(f"{own / seconds[2]:.2f}×" for own in seconds[:2]), f"{gap:.1f}"


def chain_rows(count=1000):
    settings = networks()["CAB, 3 hubs"][0] | {"hub": {"failure_probability": 0.06 / 1.06}}
    designs = {
        "classical": classical(settings, 3, backups=0),
        "classical, 2 backups": classical(settings, 3, backups=2),
        "expected-cost": classical(settings, 3, model="expected-cost", backups=2, evaluations=3000),
    }
    for strength, (name, design) in product((0, 3, 6), designs.items()):
        study = cascade_study(settings, strength, warmup=30)
        exact, _ = markov_chain(instance_of(study), design, strength)
        costs = simhub.Evaluator(study).simulate(design, count).total_cost
        yield (
            strength,
            name,
            f"{exact:,.1f}",
            f"{costs.mean():,.1f}",
            f"{(costs.mean() - exact) / costs.sem():+.1f}",
        )


TABLES = {
    "expected": (("Network", "Plain NumPy, designs a second", "`expected`", "Ratio"), expected_rows),
    "process": (
        ("Network", "Plain", "Plain, remembering", "simhub", "Ratio", "To remembering", "Gap in errors"),
        process_rows,
    ),
    "chain": (("Strength", "Design", "Markov chain", "Simulated", "Gap in standard errors"), chain_rows),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", simhub.SimhubWarning)
    for wanted in sys.argv[1:] or TABLES:
        print_table(TABLES[wanted][0], TABLES[wanted][1]())
        print()
