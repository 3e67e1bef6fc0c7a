"""Hubs fail more often the more they carry, so one failure makes the next likelier."""


def cascade(sim, strength, rate=0.03, repair_time=2.0):
    """A hub fails at `rate` under its regular load, and at 2**strength times that under twice the load."""
    env = sim.env

    def life(hub):
        rng, usual = sim.rng(hub), sim.regular.load[hub]
        while True:
            # The hub fails once its failure rate, added up over time, has used up this draw.
            wear = rng.exponential()
            while wear > 1e-12:
                hazard, since = rate * (sim.state.load[hub] / usual) ** strength, env.now
                yield sim.changed | env.timeout(wear / hazard) if hazard else sim.changed
                wear -= hazard * (env.now - since)
            sim.record("breakdowns", 1)
            with sim.closed(hub):
                yield env.timeout(rng.exponential(repair_time))

    yield env.all_of([env.process(life(hub)) for hub in sim.design.hubs])
