"""An M/G/1 queue in SimPy, which runs until its mean wait is known to 5%. It needs `pip install simpy`."""

import random

import simpy

import regenmc as mc

ARRIVAL, SHORTEST, LONGEST = 0.7, 0.5, 1.5  # Poisson arrivals, and uniform service times
rng, env = random.Random(1), simpy.Environment()
server, waits, busy = simpy.Resource(env), mc.Recorder(), mc.Recorder()


def customer():
    arrival = env.now
    if not server.count and not server.queue:  # an arrival who finds the system empty begins a cycle
        waits.regenerate()
        busy.regenerate(env.now)
    with server.request() as turn:
        yield turn
        waits.observe(env.now - arrival)
        busy.change(env.now, 1)
        yield env.timeout(rng.uniform(SHORTEST, LONGEST))
        busy.change(env.now, 0)


def arrivals():
    while not waits.reached(0.05) and env.now < 1e6:
        yield env.timeout(rng.expovariate(ARRIVAL))
        env.process(customer())


env.run(env.process(arrivals()))
print(waits.result())
print("The server is busy {:.1%} to {:.1%} of the time".format(*busy.result().interval()))
