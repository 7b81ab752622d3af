"""How many fewer callers hang up if a call centre has one more agent? It needs `pip install simpy`.

This is the Erlang A model. Both staffing levels face the same callers, so their runs are paired.
"""

import random

import simpy

import regenmc as mc

CALLS_PER_MINUTE = 2.5
MEAN_SERVICE = 4  # All times are in minutes.
MEAN_PATIENCE = 5
LENGTH = 600
RUNS = 15


def call(env, agents, service, patience, log):
    arrival = env.now
    with agents.request() as answered:
        yield answered | env.timeout(patience)
        abandoned = not answered.triggered
        if not abandoned:
            yield env.timeout(service)
    log.append({"arrival": arrival, "departure": env.now, "abandoned": int(abandoned)})


def callers(env, agents, rng, log):
    while env.now < LENGTH:
        yield env.timeout(rng.expovariate(CALLS_PER_MINUTE))
        # Every caller's needs are drawn on arrival, so a seed gives the same callers at any staffing level.
        service = rng.expovariate(1 / MEAN_SERVICE)
        patience = rng.expovariate(1 / MEAN_PATIENCE)
        env.process(call(env, agents, service, patience, log))


def one_run(staff, seed):
    env = simpy.Environment()
    log = []
    env.process(callers(env, simpy.Resource(env, staff), random.Random(seed), log))
    env.run()  # The last calls are finished too, since the log would otherwise lack the long ones.
    return log


def share_abandoned(staff):
    runs = [one_run(staff, seed) for seed in range(RUNS)]
    return mc.trace(runs, "abandoned", method="replications", warm_up=30, precision=0.05)


ten = share_abandoned(10)
eleven = share_abandoned(11)
gain = mc.difference(ten, eleven, paired=True)
print(gain)
