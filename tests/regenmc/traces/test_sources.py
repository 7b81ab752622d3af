"""Logs of events, lists of runs, Ciw's interrupted services, and runs that outlive their sources."""

import pickle

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt
from regentheory.readers import Log, TableOptions

ROLES = {"customer": "entity", "event": "what", "arrival": "in", "departure": "out"}


def customers(count=300, seed=1):
    rng, free, rows = np.random.default_rng(seed), 0.0, []
    for arrival in np.cumsum(rng.integers(1, 40, count)):
        start = max(arrival, free)
        free = start + rng.integers(1, 20)
        rows.append((len(rows), arrival, start, free, rng.choice(["a", "b"])))
    return pd.DataFrame(rows, columns=["entity", "arrival", "start", "departure", "class"])


def events_of(table):
    table = table.rename(columns={"arrival": "in", "departure": "out"})
    kept = [name for name in table if name not in ("in", "start", "out")]
    return table.melt(kept, var_name="what", value_name="time").sort_values("time", kind="stable", ignore_index=True)


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("options", [{}, {"where": {"class": "a"}}, {"where": {"replication": 2}}])
def test_a_log_of_events_gives_what_its_customers_give(tmp_path, dated, options):
    table = pd.concat([customers(seed=k).assign(replication=k) for k in (1, 2)], ignore_index=True)
    for name in ("arrival", "start", "departure") if dated else ():
        table[name] = pd.Timestamp("2026-03-02") + pd.to_timedelta(table[name], "min")
    events = events_of(table)
    events.loc[events.what != "in", "class"] = "b" if options.get("where") == {"replication": 2} else events["class"]
    events.to_csv(tmp_path / "events.csv")
    for reward in ("start - arrival", "x"):
        expected = mc.trace(table, reward, **options)
        for source in (events, tmp_path / "events.csv", events.sample(frac=1, random_state=1)):
            run = mc.trace(source, reward, columns=ROLES, **options)
            assert (run.estimate, run.standard_error) == pytest.approx((expected.estimate, expected.standard_error))


def test_events_by_position_and_in_a_list_of_runs(tmp_path):
    tables = [customers(seed=k).drop(columns="class") for k in (1, 2)]
    events_of(tables[0]).to_csv(tmp_path / "events.csv", index=False, header=False)
    by_position = ROLES | {"customer": 1, "event": 2, "time": 3}
    assert mc.trace(tmp_path / "events.csv", columns=by_position).estimate == mc.trace(tables[0]).estimate
    assert mc.trace([*map(events_of, tables)], columns=ROLES).estimate == mc.trace(tables).estimate


@pytest.mark.parametrize(
    ("change", "roles", "message"),
    [
        (lambda events: pd.concat([events, events]), {}, "row 901: this customer has had the event 'in' before"),
        (lambda events: events, {"departure": "gone"}, "departure is not among its events, which are 'in', 'start'"),
        (lambda events: events.drop(columns="time"), {}, "needs a column for the time"),
        (lambda events: events[1:], {}, "the arrival is missing"),
        (lambda events: events.assign(entity=events.entity.where(events.index != 4)), {}, "row 5: the customer is"),
    ],
)
def test_a_fault_in_a_log_of_events_is_named(change, roles, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(change(events_of(customers())), columns=ROLES | roles)


def timed_path(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"time": 5 + np.cumsum(rng.random(200)), "state": np.cumsum(rng.integers(1, 3, 200)) % 3})


@pytest.mark.parametrize("make", [timed_path, lambda seed: customers(seed=seed)])
def test_a_list_of_tables_is_a_list_of_runs(make):
    tables = [make(seed) for seed in range(3)]
    expected = mc.trace(pd.concat([table.assign(run=k) for k, table in enumerate(tables)], ignore_index=True))
    for source in (
        tables,
        (tables[0], tables[1].iloc[:, ::-1], tables[2].set_axis(tables[2].index + 7)),
        [table.to_dict("records") for table in tables] + [[]],
        [table.to_dict("list") for table in tables],
        [table.assign(replication=1) for table in tables],
        dict(zip("abc", tables, strict=True)),
    ):
        run = mc.trace(source)
        assert (run.estimate, run.standard_error) == pytest.approx((expected.estimate, expected.standard_error))
    runs = Log(tables, TableOptions()).runs
    assert (runs.names, runs.of_path.tolist()) == ([1, 2, 3], [0, 1, 2])
    assert runs.start_times.tolist() == [table.get("time", table.get("arrival"))[0] for table in tables]
    with pytest.raises(rt.InputError, match="run 2: its columns are"):
        mc.trace([tables[0], tables[1].assign(more=1)])


def test_a_list_of_series_keeps_their_times_and_lists_of_tuples_stay_paths():
    tables = [timed_path(seed) for seed in range(2)]
    assert mc.trace([table.set_index("time").state for table in tables]).estimate == mc.trace(tables).estimate
    paths = [[(0, 0), (1, 2), (0, 0)], [(0, 0), (3, 1), (1, 1), (0, 0)]]
    assert mc.trace(paths, "sum(x)", state=(0, 0)).estimate == pytest.approx(9 / 5)


def preempted(rule, seed=1, until=600):
    import ciw

    class ToSecondNode(ciw.routing.Leave):
        def next_node_for_rerouting(self, individual):
            return self.simulation.nodes[2]

    exponential = ciw.dists.Exponential
    network = ciw.create_network(
        arrival_distributions={name: [exponential(0.4), None] for name in "AB"},
        service_distributions={name: [exponential(2), exponential(2)] for name in "AB"},
        number_of_servers=[1, 1],
        priority_classes=({"A": 0, "B": 1}, [rule, False]),
        routing={name: ciw.routing.NetworkRouting([ToSecondNode(), ciw.routing.Leave()]) for name in "AB"},
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(until)
    return simulation


@pytest.mark.parametrize("rule", ["reroute", "resume", "restart", "resample"])
def test_interrupted_visits_count_once_as_in_ciws_own_tracker(rule):
    simulation = preempted(rule)
    records = simulation.get_all_records()
    assert any(record.record_type == "interrupted service" for record in records)
    tracked = mc.trace(simulation.statetracker.history[1:], state=1, columns={"time": 1, "state": 2})
    assert mc.trace(records, "x").estimate == pytest.approx(tracked.estimate, rel=0.02)
    if rule == "reroute":
        with pytest.warns(rt.Notice, match="leaves out .* visit.* rerouted"):
            mc.trace(records, "x", where={"record_type": "service"})


def test_ciws_trials_are_independent_runs():
    trials = [preempted(False, seed, until=200).get_all_records() for seed in range(3)]
    cycles = [mc.trace(trial, "waiting_time").to_cycles() for trial in trials]
    expected = sum(part.rewards.sum() for part in cycles) / sum(part.lengths.sum() for part in cycles)
    assert mc.trace(trials, "waiting_time").estimate == pytest.approx(expected)


def answers(run):
    more = run.quantile(0.9) if run.method == "batch-means" else run.moment(3)
    return run.estimate, run.interval(), more.estimate, more.interval()


@pytest.mark.parametrize("kind", ["array", "list", "dict", "frame", "customers", "file", "npy", "cycles"])
def test_a_finished_run_does_not_change_with_its_source(kind, tmp_path):
    def values(seed):
        rng = np.random.default_rng(seed)
        return rng.normal(seed, 1, 3_000) if kind in ("array", "npy") else rng.integers(0, 3 + seed, 3_000) * 1.0

    def source_of(array):
        if kind in ("file", "npy"):
            path = tmp_path / f"log.{kind}"
            (np.savetxt if kind == "file" else np.save)(path, array)
            return path
        return {
            "array": lambda: array,
            "list": array.tolist,
            "dict": lambda: {"state": array},
            "frame": lambda: pd.DataFrame({"state": array}, copy=False),
            "customers": lambda: {
                "arrival": np.arange(3_000) * 9,
                "departure": np.arange(3_000) * 9 + 1,
                "reward": array,
            },
            "cycles": lambda: mc.Cycles(array, np.ones(3_000)),
        }[kind]()

    expected = answers(mc.trace(source_of(values(1))))
    buffer = values(1)
    source = source_of(buffer)
    run = mc.trace(source)
    buffer[:] = values(2)
    source_of(buffer)
    if kind == "list":
        source[:] = buffer
    copy = pickle.loads(pickle.dumps(run))
    assert answers(run) == answers(copy) == expected


@pytest.mark.parametrize("kind", ["dict", "function", "jumps", "function of jumps"])
def test_a_finished_run_does_not_change_with_its_reward(kind):
    states = np.random.default_rng(1).integers(0, 2, 500)
    table = {0: 1, 1: 2} if "jumps" not in kind else {(0, 1): 2}
    reward = {
        "dict": table,
        "function": lambda x: table[x],
        "jumps": rt.Reward(transition=table),
        "function of jumps": rt.Reward(transition=lambda x, y: table.get((x, y), 0)),
    }[kind]
    expected, run = answers(mc.trace(states, reward)), mc.trace(states, reward)
    table.update(dict.fromkeys(table, 9))
    assert answers(run) == expected


def test_a_recorders_result_does_not_change_as_recording_goes_on():
    def record(recorder, count):
        for value in np.random.default_rng(count).random(count):
            recorder.regenerate()
            recorder.observe(value)
        return recorder

    expected = record(mc.Recorder(), 4_097).result().sigma2()
    recorder = record(mc.Recorder(), 4_097)
    run = recorder.result()
    record(recorder, 5_000).result()
    assert run.sigma2() == expected
