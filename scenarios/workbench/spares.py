"""The hubs share a pool of spare parts. A hub that breaks down stays closed until it has one."""

import simpy


def spares(sim, stock, lead_time, rate=0.02, fitting_time=0.5, price=20_000, holding=0.002):
    """Each part that is asked for is ordered again at once, and comes after `lead_time`.

    A part costs `price`, and the share `holding` of that for each day on the shelf.
    """
    env = sim.env
    shelf = simpy.Container(env, init=stock)

    def order():
        sim.pay(price)
        yield env.timeout(lead_time)
        yield shelf.put(1)
        sim.average("parts_in_stock", shelf.level)

    def life(hub):
        rng = sim.rng(hub)
        while True:
            yield env.timeout(rng.exponential(1 / rate))
            with sim.closed(hub):
                sim.record("stockouts", shelf.level == 0)
                env.process(order())
                yield shelf.get(1)
                sim.average("parts_in_stock", shelf.level)
                yield env.timeout(fitting_time)

    sim.average("parts_in_stock", stock)
    for hub in sim.design.hubs:
        env.process(life(hub))
    while True:
        sim.pay(holding * price * shelf.level)
        yield env.timeout(1)
