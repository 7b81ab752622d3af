"""A clinic in Ciw, where some patients go from triage to a doctor. It needs `pip install ciw`."""

import ciw

import regenmc as mc

clinic = ciw.create_network(
    arrival_distributions=[ciw.dists.Exponential(rate=1.0), None],
    service_distributions=[ciw.dists.Exponential(rate=2.0), ciw.dists.Exponential(rate=0.6)],
    number_of_servers=[1, 2],
    routing=[[0.0, 0.6], [0.0, 0.0]],
)
ciw.seed(1)
simulation = ciw.Simulation(clinic)
simulation.simulate_until_max_time(10_000)
records = simulation.get_all_records()

# A cycle begins when a patient finds the whole clinic empty, so no warm-up is needed.
patients = mc.trace(records)
wait = mc.trace(records, "waiting_time", where={"node": 2})
late = mc.trace(records, "waiting_time > 2", where={"node": 2})
print("Patients in the clinic, over time: {:.2f} to {:.2f}".format(*patients.interval()))
print("Mean wait for a doctor: {:.2f} to {:.2f}".format(*wait.interval()))
print("Share who wait for more than 2: {:.1%} to {:.1%}".format(*late.interval()))
