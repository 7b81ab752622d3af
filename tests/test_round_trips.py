"""A chain or a path, written in a random layout, gives the clean answer or a refusal that names the cause."""

import csv
import io
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import regenmc as mc
import regentheory as rt

QUICK = settings(max_examples=80, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
NAMES = [
    ["up", "worn", "down", "gone"],
    ["0", "1", "2", "3"],
    ["0", "1-3", "4+", "[idle]"],
    ["été", "in use", "B", "2.5"],
]
TITLES = [[], [["Plant seven"]], [["Weekly report"], [], ["second draft"]]]


def saved(draw, rows, folder):
    separator, buffer = draw(st.sampled_from(",;\t")), io.StringIO()
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(buffer, delimiter=separator, quoting=quoting).writerows([*draw(st.sampled_from(TITLES)), *rows])
    (folder / "t.csv").write_bytes(buffer.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))))
    return folder / "t.csv"


@QUICK
@given(st.data())
def test_a_table_of_counts(tmp_path, data):
    draw = data.draw
    names = draw(st.sampled_from(NAMES))[: draw(st.integers(2, 4))]
    counts = np.random.default_rng(draw(st.integers(0, 999))).integers(1, 400, (len(names),) * 2)
    down, across = (draw(st.permutations(range(len(names)))) for _ in range(2))
    if draw(st.booleans()):
        rows = [[draw(st.sampled_from(["", "from", "Von/Nach"])), *(names[j] for j in across)]]
        rows += [[names[i], *counts[i, across].tolist()] for i in down]
        if word := draw(st.sampled_from([None, "Total", "Σ", "kaikki"])):
            rows = [[*row, sum(row[1:]) if k else word] for k, row in enumerate(rows)]
        if word := draw(st.sampled_from([None, word or "Summe", "arrivals"])):
            rows.append([word, *np.sum([row[1:] for row in rows[1:]], axis=0).tolist()])
    else:
        headings = draw(
            st.sampled_from([("from", "to", "count"), ("Von", "Nach", "Anzahl"), ("SOURCE", "Target", "n")])
        )
        order = draw(st.permutations(range(3)))
        rows = [headings, *((names[i], names[j], counts[i, j]) for i in down for j in across)]
        rows = [[row[k] for k in order] for row in rows]
    chain = rt.load(saved(draw, rows, tmp_path), kind="weights")
    shares = dict(zip(map(str, chain.states), rt.stationary(chain, arithmetic="rational"), strict=True))
    clean = rt.dtmc([[F(int(count), int(row.sum())) for count in row] for row in counts])
    assert shares == dict(zip(names, rt.stationary(clean, arithmetic="rational"), strict=True))


@QUICK
@given(st.data())
@pytest.mark.slow
def test_a_log_of_several_units(tmp_path, data):
    draw, parts = data.draw, []
    names, rng = draw(st.sampled_from(NAMES)), np.random.default_rng(draw(st.integers(0, 999)))
    for unit in range(draw(st.integers(1, 3))):
        minutes = np.cumsum(rng.integers(1, 900, 21))
        states = np.cumsum(np.append(0, rng.integers(1, 4, 19))) % 4
        parts.append(pd.DataFrame({"run": f"u{unit}", "time": minutes[:-1], "end": minutes[1:], "state": states}))
    log = pd.concat(parts)
    log = log.sort_values("time", kind="stable") if draw(st.booleans()) else log
    clean = mc.trace(log[["run", "time", "state"]], "x == 1", state=0).estimate
    style = draw(st.sampled_from([None, "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%b %d, %Y %I:%M %p", "%m/%d/%Y %H:%M"]))
    start, end = (
        log[name]
        if style is None
        else (pd.Timestamp("2026-02-02") + pd.to_timedelta(log[name], "min")).dt.strftime(style)
        for name in ("time", "end")
    )
    times = [{"Timestamp": start}, {"Beginn": start, "Ende": end}, {"durée": log.end - log.time}, {"aika": start}]
    columns = draw(st.sampled_from(times)) | {
        draw(st.sampled_from(["state", "Status", "état"])): np.take(names, log.state)
    }
    columns[draw(st.sampled_from(["run", "Machine ID", "kone"]))] = log.run
    headings = draw(st.permutations(list(columns)))
    path = saved(draw, [headings, *zip(*(columns[name] for name in headings), strict=True)], tmp_path)
    try:
        estimate = mc.trace(path, f"x == '{names[1]}'", state=names[0]).estimate
    except rt.InputError as error:
        if not any(cause in str(error) for cause in ("kone", "aika", "date_order=")):
            raise
    else:
        assert estimate == pytest.approx(clean, rel=1e-12)
