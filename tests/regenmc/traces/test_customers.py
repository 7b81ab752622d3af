"""Tables with a row for each customer."""

import heapq
import json
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt
from regencli.main import main
from regentheory.readers.logs.customers import paths

CASE = Path(__file__).parents[2] / "cases" / "customers.csv"
WAIT = "start - arrival"


def served(arrivals, services, servers=1):
    """First come, first served."""
    free, starts = [0] * servers, []
    for arrival, service in zip(arrivals.tolist(), services.tolist(), strict=True):
        starts.append(max(arrival, free[0]))
        heapq.heapreplace(free, starts[-1] + service)
    return pd.DataFrame({"arrival": arrivals, "start": starts, "departure": np.array(starts) + services})


def mms(count, load, servers=1, seed=1):
    rng = np.random.default_rng(seed)
    return served(rng.exponential(1 / load, count).cumsum(), rng.exponential(1, count), servers)


def agrees(result, value):
    return abs(result.estimate - value) < 4 * result.standard_error < 0.5 * value


def test_the_command_gives_the_wait_and_the_number_in_the_system(capsys):
    for options, value in ((["--reward", WAIT], 11 / 12), ([], 15.5 / 14), (["--reward", "x>0"], 10 / 14)):
        assert main(["trace", str(CASE), *options, "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        assert (result["estimate"], result["cycles"], result["state"]) == (pytest.approx(value), 3, None)
    assert rt.inspect(CASE).layout == "a row for each customer"


@pytest.mark.parametrize("seed", range(12))
def test_cycles_match_a_count_by_hand_with_ties_runs_and_classes(seed, monkeypatch):
    monkeypatch.setattr(paths, "CHUNK_ROWS", 1 + seed)
    rng, frames, by_customer, by_time = np.random.default_rng(seed), [], [], []
    for run in range(1 + seed % 3):
        frame = served(rng.integers(0, 4, 40).cumsum(), rng.integers(0, 4, 40), servers=2)
        frames.append(frame.assign(run=run, priority=rng.integers(0, 2, 40)))
        rows = list(frames[-1].itertuples())
        empty = sorted({a.arrival for a in rows if not any(b.arrival < a.arrival < b.departure for b in rows)})
        for begin, end in pairwise(empty):
            own = [row for row in rows if begin <= row.arrival < end and (row.priority or seed % 2)]
            by_customer += [(sum(row.start - row.arrival for row in own), len(own))] if own else []
            present = [sum(row.arrival <= t < row.departure for row in own) for t in range(begin, end)]
            by_time.append((sum(number**2 for number in present), end - begin))
    table, where = pd.concat(frames, ignore_index=True), None if seed % 2 else {"priority": 1}
    table = table.sample(frac=1, random_state=seed).reset_index(drop=True)
    for reward, expected in ((WAIT, by_customer), ("x**2", by_time)):
        cycles = mc.trace(table, reward, where=where).to_cycles()
        assert sorted(zip(cycles.rewards, cycles.lengths, strict=True)) == sorted(expected)


def test_an_mm3_queue_has_erlangs_wait_and_littles_law():
    frame = mms(60_000, 2, servers=3)
    wait, stay, number = (mc.trace(frame, reward) for reward in (WAIT, "departure - arrival", None))
    assert agrees(wait, 4 / 9)
    assert agrees(number, 26 / 9)
    assert agrees(mc.trace(frame, "x >= 3"), 4 / 9)
    assert number.to_cycles().rewards == pytest.approx(stay.to_cycles().rewards)
    assert wait.transitions + wait.left_out == len(frame)
    assert wait.reliable
    assert number.reliable
    assert wait.interval() != mc.trace(frame, WAIT, interval="student").interval()


def test_the_95th_percentile_of_waits_by_customer_and_of_the_number_by_time():
    frame = mms(60_000, 0.5)
    assert agrees(mc.trace(frame, WAIT, quantile=0.95), 2 * np.log(10))  # P(W > t) = exp(−t/2)/2
    assert mc.trace(frame, quantile=0.9).estimate == 3  # P(x > k) = 2^−(k + 1)


def test_batch_means_serve_a_system_that_never_empties():
    assert agrees(mc.trace(mms(20_000, 30, servers=99), method="batch-means"), 30)
    with pytest.raises(rt.InputError, match="grows without bound"):
        mc.trace(mms(5_000, 1.1), WAIT, method="batch-means")


def test_customers_until_the_first_long_wait_or_stay():
    frame = mms(40_000, 0.5)
    for target, values in ((f"{WAIT} > 3", frame.start), ("departure - arrival > 1", frame.departure)):
        inside = (values - frame.arrival > int(target[-1])).to_numpy()
        begins = np.flatnonzero(frame.start == frame.arrival)
        before = [int(np.argmax(np.append(inside[a:b], True))) for a, b in pairwise(begins)]
        hits = np.sum(before < np.diff(begins))
        assert mc.trace(frame, target=target).estimate == pytest.approx(sum(before) / hits)
    with pytest.raises(rt.InputError, match="run again without one"):
        mc.trace(frame, target=target).mean()
    assert agrees(mc.trace(frame, target="x >= 3"), rt.hitting(rt.models.queue(0.5, 1, 1, 9), state=1, target=3).eta)


@pytest.mark.parametrize(
    "headings",
    [
        ("Arrival Time", "Departure Time"),
        ("arrived_at", "left_at"),
        ("arrivalTime", "finishTime"),
        ("t_arr", "t_dep"),
        ("time in", "time out"),
        ("check-in", "check-out"),
        ("arrival", "service end"),
        ("entry_time", "exit_time"),
        ("arrivals", "departures"),
    ],
)
def test_ordinary_headings_are_found(headings):
    frame = pd.read_csv(CASE).drop(columns="start").set_axis(["id", *headings], axis=1)
    for source in (frame, frame.to_dict("list"), frame.to_dict("records")):
        assert mc.trace(source, "departure - arrival").estimate == pytest.approx(15.5 / 6)


def test_columns_by_position_and_a_departure_that_is_a_sum(tmp_path):
    frame = pd.read_csv(CASE)
    (tmp_path / "bare.txt").write_text(frame.to_csv(header=False, index=False, sep=" "))
    for source in (tmp_path / "bare.txt", frame.to_numpy()):
        assert mc.trace(source, columns="arrival=2,departure=4").estimate == pytest.approx(15.5 / 14)
    parts = {"came": frame.arrival, "wait": frame.start - frame.arrival, "service": frame.departure - frame.start}
    columns = {"arrival": "came", "departure": "came+wait+service"}
    assert mc.trace(parts, "wait", columns=columns).estimate == pytest.approx(11 / 12)
    assert mc.trace(parts, columns=columns | {"reward": "wait"}).estimate == pytest.approx(11 / 12)


def test_dates_are_measured_in_the_unit_without_rounding(tmp_path):
    frame = pd.read_csv(CASE)
    for name in ("arrival", "start", "departure"):
        frame[name] = pd.Timestamp("2026-03-13 23:07") + pd.to_timedelta(frame[name] * 10, "min")
    frame.to_csv(tmp_path / "log.csv", index=False, date_format="%d/%m/%Y %H:%M")
    for source in (frame, tmp_path / "log.csv"):
        run = mc.trace(source, WAIT, time_unit="minutes")
        assert (run.estimate, run.reading.time_unit) == (pytest.approx(110 / 12), "minutes")
        assert mc.trace(source, f"{WAIT} == 1/3").estimate == pytest.approx(1 / 6)
        assert mc.trace(source).to_cycles().lengths.sum() == pytest.approx(14 / 6)
    assert mc.trace(frame.assign(wait=frame.start - frame.arrival), "wait").estimate == pytest.approx(11 / 72)


def test_no_cycle_ends_after_a_customer_who_has_not_left():
    frame = pd.read_csv(CASE).astype(float)
    frame.loc[5, ["start", "departure"]] = np.nan
    with pytest.warns(rt.Notice, match="missing in 1 row.*row 6"):
        run = mc.trace(frame, WAIT)
    assert (run.estimate, run.cycles) == (pytest.approx(5.5 / 5), 2)


def test_a_move_between_nodes_begins_no_cycle():
    visits = {"job": ["a", "a", "b", "b", "c"], "arrival": [0, 1, 5, 6, 9], "departure": [1, 3, 6, 8, 10]}
    with pytest.warns(rt.Notice, match="each row counts as one visit"):
        assert mc.trace(visits, "departure - arrival").to_cycles().lengths.tolist() == [2, 2]


@pytest.mark.parametrize("count", [100, 5_000])
def test_two_systems_are_not_blended(count):
    frame = pd.concat([mms(count, 0.3, seed=k).assign(layout="AB"[k]) for k in range(2)], ignore_index=True)
    with pytest.raises(rt.InputError, match="'layout' may tell runs or systems apart"):
        mc.trace(frame, WAIT)
    assert mc.trace(frame, WAIT, where={"layout": "A"}).estimate == mc.trace(mms(count, 0.3, seed=0), WAIT).estimate
    both = mc.trace(frame, WAIT, columns={"run": "layout"})
    assert both.cycles == (frame.start == frame.arrival).sum() - 2
    with pytest.raises(rt.InputError, match="'id' may name customers of several runs"):
        mc.trace(frame.drop(columns="layout").assign(id=np.tile(np.arange(count), 2)), WAIT)


def test_runs_end_to_end_get_a_notice_and_a_rare_flag_none():
    with pytest.warns(rt.Notice, match="the arrival times start again on row 101"):
        mc.trace(pd.concat([mms(100, 0.3, seed=k) for k in range(2)], ignore_index=True), WAIT)
    assert mc.trace(mms(5_000, 0.5).assign(late=np.arange(5_000) > 4_500), WAIT).cycles > 2_000


def test_own_flags_take_the_place_of_the_empty_system():
    frame = pd.read_csv(CASE).assign(new=[1, 0, 0, 0, 0, 1, 1])
    for flags in ("new", "arrival in (0, 12, 14)"):
        assert mc.trace(frame, WAIT, columns={"regenerates": flags}).to_cycles().rewards.tolist() == [5.5, 0]
        assert mc.trace(frame, columns={"regenerates": flags}).to_cycles().lengths.tolist() == [12, 2]


def changed(row, name, value):
    frame = pd.read_csv(CASE).astype(float)
    frame.loc[row - 1, name] = value
    return frame


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (changed(3, "departure", 5), {}, "row 3: the departure comes before the arrival, by 1"),
        (changed(2, "arrival", np.nan), {}, "row 2: the arrival is missing"),
        (changed(2, "departure", np.nan), {}, "row 2: the departure is missing"),
        (changed(4, "start", np.nan), {"reward": WAIT}, "row 4: 'start' is missing"),
        (mms(2_000, 30, servers=99), {}, "row 3: from here on the system never empties before.*batch-means"),
        (mms(5_000, 1.1), {"reward": WAIT}, r"row \d+: .* the queue grows without bound"),
        (pd.concat([mms(900, 0.5), mms(600, 2) + 1e4]), {}, "row 90.: .* the queue grows without bound"),
        (CASE, {"reward": pd.Series(range(7))}, "make it a column"),
        (CASE, {"reward": "wait"}, "no column is headed 'wait'. An expression may use 'id', "),
        (CASE, {"reward": "x * start"}, "one of the two at a time"),
        (CASE, {"reward": WAIT, "target": "x > 2"}, "one of the two at a time"),
        (CASE, {"state": 2}, "Leave out `state=`"),
        (CASE, {"method": "permuted"}, "Leave out `method=`"),
        (CASE, {"time_unit": "days"}, "plain numbers"),
        ({"a": [0, 1], "b": [1, 2]}, {"columns": {"arrival": "a"}}, "no column is headed departure"),
    ],
)
def test_a_fault_is_named(source, options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(source, **options)


def simulated(until, seed=1, **network):
    import ciw

    for name in ("arrival_distributions", "service_distributions", "reneging_time_distributions"):
        if name in network:
            network[name] = [rate and ciw.dists.Exponential(rate) for rate in network[name]]
    ciw.seed(seed)
    simulation = ciw.Simulation(ciw.create_network(**network))
    simulation.simulate_until_max_time(until)
    return simulation


@pytest.mark.slow
def test_ciws_records_of_a_network():
    simulation = simulated(
        3_000,
        arrival_distributions=[1, None],
        service_distributions=[4, 2],
        number_of_servers=[1, 1],
        routing=[[0.0, 0.75], [0.25, 0.0]],
    )
    records, flows = simulation.get_all_records(), (Fraction(16, 13), Fraction(12, 13))
    numbers = [flow / (rate - flow) for flow, rate in zip(flows, (4, 2), strict=True)]  # Jackson's theorem
    total = mc.trace(records)
    assert agrees(total, sum(numbers))
    assert agrees(mc.trace(records, where={"node": 2}), numbers[1])
    assert agrees(mc.trace(records, "waiting_time", where={"node": 2}), numbers[1] / 2)
    with pytest.warns(rt.Notice, match="each row counts as one visit"):
        assert agrees(mc.trace(records, "exit_date - arrival_date"), sum(numbers) / sum(flows))
    for source in (pd.DataFrame(records), simulation.get_all_records(include_incomplete=True)):
        assert mc.trace(source).interval() == pytest.approx(total.interval(), rel=1e-12)
    with pytest.warns(rt.Notice, match="visits that have no record"):
        mc.trace([record for record in records if record.node == 1])


@pytest.mark.slow
def test_ciws_customers_who_are_turned_away_or_give_up(tmp_path):
    records = simulated(
        3_000,
        arrival_distributions=[1],
        service_distributions=[1],
        reneging_time_distributions=[1],
        number_of_servers=[1],
        queue_capacities=[1],
    ).get_all_records()
    pd.DataFrame(records).to_csv(tmp_path / "records.csv")
    for source in (records, tmp_path / "records.csv"):  # 0, 1 and 2 customers have the odds 2 : 2 : 1
        assert agrees(mc.trace(source), 4 / 5)
        assert agrees(mc.trace(source, "record_type == 'rejection'"), 1 / 5)
        with pytest.warns(rt.Notice) as notices:
            assert agrees(mc.trace(source, "waiting_time"), 1 / 4)
        assert all(word in " ".join(str(notice.message) for notice in notices) for word in ("rejected", "reneged"))
        assert agrees(mc.trace(source, "waiting_time", where={"record_type": "service"}), 1 / 6)
        with pytest.raises(rt.InputError, match=r"'service_time' is missing. A record of type 'renege'"):
            mc.trace(source, "service_time")


def test_ciws_queue_sizes_tell_of_customers_without_a_record():
    simulation = simulated(300, arrival_distributions=[1], service_distributions=[1], number_of_servers=[5])
    records = simulation.get_all_records()
    empty = sum(record.queue_size_at_arrival == 0 for record in records)
    longest = max(records, key=lambda record: record.service_time * (record.queue_size_at_arrival > 0))
    assert mc.trace([record for record in records if record is not longest]).cycles == empty - 1
    interrupted = [longest._replace(record_type="interrupted service"), *records]
    with pytest.raises(rt.InputError, match="row 1: the record is of an interrupted service"):
        mc.trace(interrupted)
    assert mc.trace(interrupted, where={"record_type": "service"}).estimate == mc.trace(records).estimate


@pytest.mark.parametrize(("heading", "is_noted"), [("gender", True), ("class", False), ("run", False)])
def test_rows_that_are_dropped_as_another_systems_are_noted(heading, is_noted):
    rows = {"arrival": [0, 1, 5, 9, 12, 15], "departure": [4, 5, 7, 10, 13, 16], heading: [*"ababaa"]}
    notes = mc.trace(rows, "departure - arrival", where={heading: "a"}).reading.notes
    assert any("rename that column to class" in note for note in notes) is is_noted
