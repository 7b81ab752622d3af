"""A log in a CSV file, read and analysed, against pandas' `read_csv` alone. The layouts are those that people bring."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import regenmc as mc
from benchmarks.everyday import Figure, seconds


def layouts(rows: int) -> dict[str, tuple[dict[str, object], dict[str, object]]]:
    """By name, the columns and the options of `to_csv`."""
    rng = np.random.default_rng(1)
    states = rng.integers(0, 4, rows)
    times = np.cumsum(rng.exponential(size=rows))
    short = {"time": times.round(3), "state": states}
    worded = short | {"state": np.array(["up", "down", "idle", "busy"])[states], "reward": 1.5 * states}
    dates = np.datetime64("2026-01-01") + (60 * times).astype("m8[s]")
    return {
        "states alone": ({"state": states}, {}),
        "times of 17 digits, and states": ({"time": times, "state": states}, {}),
        "times, words and rewards": (worded, {}),
        "the same, quoted": (worded, {"quoting": 2}),
        "Windows line ends": (short, {"lineterminator": "\r\n"}),
        "decimal commas": (short, {"sep": ";", "decimal": ","}),
        "one state in 1,000 missing": (short | {"state": np.where(rng.random(rows) < 0.001, np.nan, states)}, {}),
        "20 machines, interleaved": ({"machine": rng.integers(0, 20, rows)} | short, {}),
        "ISO dates": (worded | {"time": dates}, {}),
        "dates with the day first": (worded | {"time": dates}, {"date_format": "%d.%m.%Y %H:%M:%S"}),
    }


def compare(quick: bool) -> Iterator[Figure]:
    """In wall time."""
    rows, repeats = (10**6, 1) if quick else (3 * 10**6, 7)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        file = Path(folder) / "log.csv"
        for name, (columns, options) in layouts(rows).items():
            pd.DataFrame(columns).to_csv(file, index=False, **options)
            marks = {key: options[key] for key in ("sep", "decimal") if key in options}
            ours, theirs = seconds(repeats, lambda: mc.trace(file), lambda: pd.read_csv(file, **marks))  # noqa: B023
            yield f"{rows:,} rows, {name}: our {np.median(ours):.2f} s over pandas'", list(ours / theirs)
