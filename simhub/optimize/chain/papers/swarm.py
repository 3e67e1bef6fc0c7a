"""Azizi's (2019) particle swarms for `single-backup`. They use no local search, so that they can be compared."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel, vector_kernel
from simhub.optimize.chain.models.single_backup import SingleBackup
from simhub.optimize.chain.solution import ChainResult, Solution
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.prices import Prices

INERTIA, ACCELERATION = 1.0, 2.0
SHARE_OF_SETS = 0.5  # the paper's K0: the share of a pso-v1 particle's hub sets that are tried


class SwarmProblem(NamedTuple):
    """A position holds `keys` numbers whose ranks name the hubs (none in pso-v1), then a number per site."""

    candidates: Ints
    apart: Floats  # [site, site]: the cost there and back
    fixed_cost: Floats
    weight: float
    failure_weight: Floats
    keys: int
    low: Floats  # [coordinate]
    high: Floats
    top_speed: float
    most_sets: int


class Swarm(NamedTuple):
    """Every particle's position and velocity, with its own best and the swarm's."""

    position: Floats  # [particle, coordinate]
    velocity: Floats
    current: Floats  # [particle]: the cost at its position
    own_best: Floats
    own_cost: Floats
    memory: Floats  # [iteration, coordinate]: the best position after each of the last iterations
    best: Floats  # the best position so far, with its cost and its design
    cost: Floats
    hubs: Ints
    chains: Ints


@kernel
def fly(
    prices: Prices, problem: SwarmProblem, swarm: Swarm, iteration: int, allowed: int, random: Generator
) -> tuple[int, int]:
    """Iterate until `allowed` evaluations are spent or the memory is full. Returns those and the iteration."""
    position, velocity, own_best, best = swarm.position, swarm.velocity, swarm.own_best, swarm.best
    low, high, top_speed = problem.low, problem.high, problem.top_speed
    size, spent = len(position), 0
    hubs, chains = np.empty_like(swarm.hubs), np.empty_like(swarm.chains)
    while True:
        for particle in range(size):
            own_pull, swarm_pull = random.random(), random.random()
            for axis in range(len(low) if iteration else 0):
                here = position[particle, axis]
                pull = own_pull * (own_best[particle, axis] - here)
                pull += swarm_pull * (best[axis] - here)
                speed = min(
                    max(INERTIA * velocity[particle, axis] + ACCELERATION * pull, -top_speed), top_speed
                )
                here += speed
                if not low[axis] <= here <= high[axis]:
                    here, speed = low[axis] + random.random() * (high[axis] - low[axis]), 0.0
                position[particle, axis], velocity[particle, axis] = here, speed
            if problem.keys:
                cost, tried = _decode_ranks(prices, problem, position[particle], hubs, chains), 1
            else:
                cost, tried = _decode_clusters(prices, problem, position[particle], hubs, chains, random)
            spent += tried
            _remember(swarm, particle, cost, hubs, chains)
        _copy(best, swarm.memory[iteration % size])
        iteration += 1
        if spent >= allowed or iteration % size == 0:
            return spent, iteration


@kernel
def breed(prices: Prices, problem: SwarmProblem, swarm: Swarm, random: Generator) -> int:
    """Cross positions from the memory. An offspring takes the place of the first particle that costs more."""
    memory, keys = swarm.memory, problem.keys
    size, axes = memory.shape
    child, hubs, chains = np.empty(axes), np.empty_like(swarm.hubs), np.empty_like(swarm.chains)
    for _ in range(size):
        one = int(random.random() * size)
        other = (one + 1 + int(random.random() * (size - 1))) % size
        cut, flipped = keys + 1 + int(random.random() * (axes - keys - 1)), random.random() < 0.5
        for axis in range(axes):
            from_one = axis % 2 == 0 if axis < keys else (axis < cut) != flipped
            child[axis] = memory[one if from_one else other, axis]
        cost = _decode_ranks(prices, problem, child, hubs, chains)
        for particle in range(size):
            if cost < swarm.current[particle]:
                _copy(child, swarm.position[particle])
                _remember(swarm, particle, cost, hubs, chains)
                break
    return size


@kernel
def _remember(swarm: Swarm, particle: int, cost: float, hubs: Ints, chains: Ints) -> None:
    swarm.current[particle] = cost
    if cost < swarm.own_cost[particle]:
        swarm.own_cost[particle] = cost
        _copy(swarm.position[particle], swarm.own_best[particle])
    if cost < swarm.cost[0]:
        swarm.cost[0] = cost
        _copy(swarm.position[particle], swarm.best)
        _copy(hubs, swarm.hubs)
        for site in range(len(chains)):
            _copy(chains[site], swarm.chains[site])


@kernel
def _copy(source: Floats | Ints, target: Floats | Ints) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def _decode_ranks(prices: Prices, problem: SwarmProblem, position: Floats, hubs: Ints, chains: Ints) -> float:
    """pso-v2: the k-th hub is the candidate numbered by the k-th key's rank. Hubs are put on themselves."""
    for site in range(len(chains)):
        chains[site, 0] = int(position[problem.keys + site]) - 1
    for place in range(len(hubs)):
        rank = 0
        for key in range(problem.keys):
            rank += position[key] < position[place] or (position[key] == position[place] and key < place)
        hubs[place] = problem.candidates[rank]
        chains[hubs[place], 0] = place
    return _price(prices, problem, hubs, chains)


@kernel
def _decode_clusters(
    prices: Prices, problem: SwarmProblem, position: Floats, hubs: Ints, chains: Ints, random: Generator
) -> tuple[float, int]:
    """pso-v1: sites with the same integer part form a cluster. Tries random choices of a hub from each."""
    places, candidates = len(hubs), problem.candidates
    members, count = np.empty((places, len(candidates)), np.int64), np.zeros(places, np.int64)
    for site in range(len(chains)):
        chains[site, 0] = int(position[site]) - 1
    for site in candidates:
        count[chains[site, 0]] += 1
    for place in range(places):
        while count[place] == 0:
            site = candidates[int(random.random() * len(candidates))]
            if count[chains[site, 0]] > 1:
                count[chains[site, 0]] -= 1
                chains[site, 0], count[place] = place, 1
    sets = SHARE_OF_SETS
    for place in range(places):
        sets, count[place] = sets * count[place], 0
    for site in candidates:
        members[chains[site, 0], count[chains[site, 0]]] = site
        count[chains[site, 0]] += 1
    tries, trial, least = int(max(1.0, min(sets, problem.most_sets))), np.empty_like(hubs), np.inf
    for _ in range(tries):
        for place in range(places):
            trial[place] = members[place, int(random.random() * count[place])]
        cost = _price(prices, problem, trial, chains)
        if cost < least:
            least = cost
            _copy(trial, hubs)
    # The paper's perturbation: one site moves to another hub. The move is kept if it pays.
    site = int(random.random() * len(chains))
    before = chains[site, 0]
    if hubs[before] != site:
        chains[site, 0] = (before + 1 + int(random.random() * (places - 1))) % places
        if _price(prices, problem, hubs, chains) >= least:
            chains[site, 0] = before
    return _price(prices, problem, hubs, chains), tries + 1


@vector_kernel
def _price(prices: Prices, problem: SwarmProblem, hubs: Ints, chains: Ints) -> float:
    """Give each site its nearest other hub as a backup, and return the objective."""
    flow, inflow, penalty, collect, transfer, deliver = prices
    sites, places, apart = len(chains), len(hubs), problem.apart
    for site in range(sites):
        chains[site, 1], least = -1, 1e300
        for place in range(places if hubs[chains[site, 0]] != site else 0):
            if place != chains[site, 0] and apart[site, hubs[place]] < least:
                chains[site, 1], least = place, apart[site, hubs[place]]
    # What each site sends to each cluster and receives from it, and for each cluster a list of its spokes.
    traffic, following = np.zeros((2, places, sites)), np.empty(sites + places, np.int64)
    following.fill(-1)
    for site in range(sites):
        place = chains[site, 0]
        for other in range(sites):
            traffic[0, place, other] += inflow[site, other]
            traffic[1, place, other] += flow[site, other]
        if hubs[place] != site:
            following[site], following[sites + place] = following[sites + place], site
    # The regular cost counts in every state. A failure adds its change to the pairs of that hub's sites.
    total, regular, weights = 0.0, 0.0, problem.weight
    for site in range(sites):
        place = chains[site, 0]
        first = hubs[place]
        second = hubs[chains[site, 1]] if first != site else first
        sent = received = change = 0.0
        for there in range(places):
            last, outward, inward = hubs[there], traffic[0, there, site], traffic[1, there, site]
            sent, received = sent + outward, received + inward
            regular += outward * transfer[first, last]
            if there != place:
                change += outward * (transfer[second, last] - transfer[first, last])
                change += inward * (transfer[last, second] - transfer[last, first])
        regular += sent * collect[first, site] + received * deliver[first, site]
        if first == site:
            total, weights = total + problem.fixed_cost[site], weights + problem.failure_weight[site]
            change -= sent * collect[site, site] + received * deliver[site, site]
            for other in range(sites):
                last = hubs[chains[other, 0]]
                change += penalty[site, other]
                if other != site:
                    change -= flow[site, other] * (transfer[site, last] + deliver[last, other])
                    change -= inflow[site, other] * (collect[last, other] + transfer[last, site])
        else:
            change += (sent - flow[site, first]) * (collect[second, site] - collect[first, site])
            change += (received - inflow[site, first]) * (deliver[second, site] - deliver[first, site])
            other = following[sites + place]
            while other >= 0:
                change += flow[site, other] * transfer[second, hubs[chains[other, 1]]]
                other = following[other]
        total += problem.failure_weight[first] * change
    return total + weights * regular


EPSILON = 0.01  # keeps the integer part of an allocation's coordinate below hubs + 1
SPEED = 0.1  # the paper's θ: the top speed is this share of hubs × sites
EVALUATIONS_PER_SITE = 3000
# A particle of pso-v1 tries no more hub sets than leave the swarm this many iterations.
LEAST_ITERATIONS = 50
STEPS_PER_CALL = 10_000_000  # pairs of sites priced between two looks at the clock

Variant = Literal["pso-v1", "pso-v2", "h-pso"]


def swarm(variant: Variant, model: SingleBackup, budget: Budget) -> ChainResult:
    sites = len(model.instance.network)
    size = 25 if sites <= 10 else 20
    left = int(budget.evaluations) if budget.evaluations < math.inf else EVALUATIONS_PER_SITE * sites
    per_call = max(1, STEPS_PER_CALL // sites**2)
    most_sets = min(left // LEAST_ITERATIONS, 10 * per_call) // size
    problem = _problem(model, ranked=variant != "pso-v1", most_sets=max(1, most_sets))
    random = np.random.default_rng(model.settings.seed)
    particles = _scatter(problem, size, model.hub_count, random)
    hybrid = variant == "h-pso"
    iteration = 0
    while not iteration or (left > 0 and budget.seconds_left > 0):
        # The memory fills with one best position per iteration, so a call ends when it is full at the latest.
        spent, iteration = fly(model.prices, problem, particles, iteration, min(left, per_call), random)
        if hybrid and iteration % size == 0:
            spent += breed(model.prices, problem, particles, random)
        left -= spent
    hubs, chains = particles.hubs, particles.chains
    return ChainResult(
        variant, Solution(hubs, np.zeros(len(hubs), np.bool_), chains, float(particles.cost[0]))
    )


def _problem(model: SingleBackup, ranked: bool, most_sets: int) -> SwarmProblem:
    network, hubs = model.instance.network, model.hub_count
    keys = len(model.candidates) if ranked else 0
    return SwarmProblem(
        candidates=model.candidates,
        apart=network.cost + network.cost.T,
        fixed_cost=model.instance.hub.fixed_cost,
        weight=float(model.settings.weight),
        failure_weight=model.failure_weight,
        keys=keys,
        low=np.concatenate([np.zeros(keys), np.ones(len(network))]),
        high=np.concatenate([np.full(keys, hubs * len(network)), np.full(len(network), hubs + 1 - EPSILON)]),
        top_speed=SPEED * hubs * len(network),
        most_sets=most_sets,
    )


def _scatter(problem: SwarmProblem, size: int, hubs: int, random: np.random.Generator) -> Swarm:
    shape, sites = (size, len(problem.low)), len(problem.apart)
    position = random.uniform(problem.low, problem.high, shape)
    return Swarm(
        position=position,
        velocity=random.uniform(0, problem.top_speed, shape),
        current=np.full(size, np.inf),
        own_best=position.copy(),
        own_cost=np.full(size, np.inf),
        memory=np.empty(shape),
        best=position[0].copy(),
        cost=np.full(1, np.inf),
        hubs=np.empty(hubs, np.int64),
        chains=np.empty((sites, 2), np.int64),
    )
