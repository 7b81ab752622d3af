"""Turn a run's record, its sums and the estimates of replications into the plain data of a checkpoint, and back.

The keys written here are the file's format, which docs/tutorials/checkpoints.md states and every later release must
read. They are spelt out, so that renaming a class or a field cannot change them.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from regenmc.diagnostics.warnings import Diagnosis
from regenmc.estimators.intervals import RunEstimates, TabulatedEstimates
from regenmc.estimators.shapes import Shape
from regenmc.running.length import Length
from regenmc.running.record import EqualChunks, Leg, RunRecord
from regenmc.summaries.exceedances import Exceedances
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.head_tail import HeadTailSums
from regenmc.summaries.hitting_times import HittingTimes
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.stays import Tallies
from regenmc.summaries.summary import RequiredSums, Summary
from regenmc.summaries.value_law import ValueLaw
from regenmc.summaries.weighted import WeightedSums

Data = dict[str, Any]

#: The parts of a summary that a file has a place for. The others grow with the run.
SAVED_SUMS = (
    RequiredSums.CYCLES | RequiredSums.GROUPS | RequiredSums.PAIRS | RequiredSums.HEAD_TAIL | RequiredSums.WEIGHTED
)


def _optional(convert: Callable[[Any], Any], value: Any) -> Any:
    return None if value is None else convert(value)


def _present(data: Data) -> Data:
    """Leave out the keys that have no value."""
    return {key: value for key, value in data.items() if value is not None}


# Lengths


def length_data(length: Length) -> Data:
    """Return a length as the keywords of `simulate` that give it."""
    horizon = length.horizon
    if horizon is None:
        return _present({"cycles": length.cycles, "precision": length.precision})
    limit = {"transitions": int(horizon.limit)} if horizon.by_steps else {"time": float(horizon.limit)}
    return limit | {"finish_cycle": True} if horizon.finish else limit


def length_from(data: Data) -> Length:
    """Rebuild a length."""
    lengths = {name: data.get(name) for name in ("cycles", "time", "transitions", "precision")}
    return Length.of(**lengths, finish_cycle=data.get("finish_cycle", False))


def leg_data(leg: Leg) -> Data:
    """Return an earlier length of a run, with the number of cycles at which it was stopped, if it was."""
    return length_data(leg.length) | _present({"stopped_at": leg.stopped_at})


# The record of a long run


def record_data(record: RunRecord) -> Data:
    """Return a record without its ending, which is a single chunk and is made again."""
    assert record.length is not None
    return _present(
        {
            "length": length_data(record.length),
            "finished": record.is_finished,
            "earlier": [leg_data(leg) for leg in record.earlier],
            "chunks": [_chunks_data(chunks) for chunks in record.chunks],
            "planned": [_chunks_data(chunks) for chunks in record.planned],
            "remaining": record.remaining,
            "give_up_at": record.give_up_at if math.isfinite(record.give_up_at) else None,
            "sums": _optional(summary_data, record.chunk_sums),
        }
    )


def record_from(data: Data, seed: int) -> RunRecord:
    """Rebuild a record."""
    record = RunRecord(
        seed=seed,
        length=length_from(data["length"]),
        is_finished=bool(data["finished"]),
        earlier=tuple(Leg(length_from(leg), leg.get("stopped_at")) for leg in data["earlier"]),
        chunks=tuple(_chunks_from(chunks) for chunks in data["chunks"]),
        planned=tuple(_chunks_from(chunks) for chunks in data["planned"]),
        remaining=_optional(float, data.get("remaining")),
        give_up_at=float(data.get("give_up_at", math.inf)),
        chunk_sums=_optional(summary_from, data.get("sums")),
    )
    if record.cycles != sum((chunks.taken or chunks.cycles) * chunks.number for chunks in record.chunks):
        raise ValueError("The sums are not those of the chunks.")
    return record


def _chunks_data(chunks: EqualChunks) -> list[int]:
    sizes = [chunks.cycles, chunks.number]
    return sizes if chunks.taken is None else [*sizes, chunks.taken]


def _chunks_from(numbers: list[int]) -> EqualChunks:
    if not all(type(number) is int and number > 0 for number in numbers):
        raise ValueError("The sizes of chunks are positive integers.")
    return EqualChunks(*numbers)


# Sums


def summary_data(summary: Summary) -> Data:
    """Return the sums of one run."""
    assert summary.kept is None
    assert summary.short_runs is None
    return _present(
        {
            "cycles": int(summary.cycles[0]),
            "transitions": int(summary.transitions[0]),
            "by_cycle": _optional(_products_data, summary.by_cycle),
            "by_pair": _optional(_products_data, summary.by_pair),
            "groups": summary.groups,
            "heads_and_tails": _optional(_head_tail_data, summary.head_tail),
            "tally": None if summary.tallies is None else _tally_data(summary.tallies.runs[0]),
            "weighted": _optional(_weighted_data, summary.weighted),
            "unfinished": summary.unfinished,
            "second_path": _optional(summary_data, summary.second),
        }
    )


def summary_from(data: Data) -> Summary:
    """Rebuild the sums of one run."""
    return Summary(
        cycles=np.array([data["cycles"]], np.int64),
        transitions=np.array([data["transitions"]], np.int64),
        by_cycle=_optional(_products_from, data.get("by_cycle")),
        by_pair=_optional(_products_from, data.get("by_pair")),
        groups=data.get("groups"),
        head_tail=_optional(_head_tail_from, data.get("heads_and_tails")),
        tallies=Tallies([_tally_from(data["tally"])]) if "tally" in data else None,
        weighted=_optional(_weighted_from, data.get("weighted")),
        unfinished=data.get("unfinished"),
        second=_optional(summary_from, data.get("second_path")),
    )


def _distinct_entries(monomials: Monomials) -> list[int]:
    """List the entries of a row of sums in the file's order, which has each product of two monomials once.

    The order in memory suits the processor's vector instructions, and may change from one release to the next.
    """
    entries = []
    for first, second in combinations_with_replacement(monomials.terms, 2):
        with suppress(KeyError):  # Several outputs keep only some of the products.
            entries.append(monomials.entry(first, second))
    return list(dict.fromkeys(entries))


def _products_data(sums: ExcursionSums) -> Data:
    monomials = sums.monomials
    return {
        "components": monomials.components,
        "paired": monomials.paired,
        "corrected": bool(monomials.corrected),
        "separate": bool(monomials.separate),
        "pairs": sums.keys[:, 1:],
        "products": sums.sums[_distinct_entries(monomials)],
    }


def _products_from(data: Data) -> ExcursionSums:
    monomials = Monomials(data["components"], data["paired"], data["corrected"], data["separate"])
    pairs = data["pairs"]
    entries = _distinct_entries(monomials)
    if pairs.shape[1:] != (2,) or data["products"].shape != (len(entries), len(pairs)):
        raise ValueError("There is a sum for each product and each pair of states.")

    row_of_entry = {entry: row for row, entry in enumerate(entries)}
    rows = [row_of_entry[monomials.entry(first, second)] for first, second in monomials.layout]
    keys = np.column_stack([np.zeros(len(pairs), np.int64), pairs])
    return ExcursionSums(monomials, 1, keys, data["products"][rows])


def _head_tail_data(sums: HeadTailSums) -> Data:
    return {"seen": sums.seen, "first_head": sums.first_head, "last_tail": sums.last_tail, "crossed": sums.crossed}


def _head_tail_from(data: Data) -> HeadTailSums:
    return HeadTailSums(data["seen"], data["first_head"], data["last_tail"], data["crossed"])


def _weighted_data(sums: WeightedSums) -> Data:
    return {"cycles": sums.cycles, "sums": sums.sums, "transforms": sums.transforms, "overrun": sums.overrun_cycles}


def _weighted_from(data: Data) -> WeightedSums:
    return WeightedSums(data["cycles"], data["sums"], data["transforms"], data["overrun"])


def _tally_data(tally: ValueLaw | HittingTimes | Exceedances) -> Data:
    if isinstance(tally, Exceedances):
        scalars = np.array([tally.level, tally.total, tally.squares], float)
        return {"kind": "exceedances", "scalars": scalars, "shares": np.asarray(tally.shares), "powers": tally.sums}
    if isinstance(tally, HittingTimes):
        law, head, tail = tally.parts()
        ends = np.array([tail] if head is None else [head, tail], float)
        return _tally_data(law) | {"kind": "hitting times", "ends": ends}
    bins = np.array([tally.low, tally.high, tally.weight])
    return _present({"kind": "histogram", "bins": bins, "shift": tally.shift, "windows": tally.windows})


def _tally_from(data: Data) -> ValueLaw | HittingTimes | Exceedances:
    if data["kind"] == "exceedances":
        level, total, squares = data["scalars"].tolist()
        exceedances = Exceedances(level, data["shares"], total)
        exceedances.sums = data["powers"]
        exceedances.squares = squares
        return exceedances

    law = ValueLaw(data.get("windows"))
    law.low, law.high, law.weight = data["bins"]
    law.shift = int(data["shift"])
    if data["kind"] == "histogram":
        return law
    *head, tail = data["ends"].tolist()
    return HittingTimes.of_parts(law, head[0] if head else None, tail)


# Replications


def estimates_data(runs: RunEstimates) -> Data:
    """Return the estimates of many runs, as a column for each thing that is known of a run."""
    columns = {
        "estimate": runs.estimates,
        "standard_error": runs.standard_errors,
        "cycles": runs.cycles,
        "transitions": runs.transitions,
        "drawn": runs.drawn,
        "unreliable": np.broadcast_to(runs.diagnosis.unreliable, len(runs.estimates)),
        "shift": runs.shifts,
        "shape": None if runs.shape is None else np.column_stack(runs.shape),
    }
    data: Data = {
        "columns": _present(columns),
        "details": runs.details,
        "interval": runs.interval,
        "powers": runs.of_powers,
    }
    if isinstance(runs, TabulatedEstimates):
        data["intervals"] = [[confidence, kind, ends] for (confidence, kind), ends in runs.table.items()]
    return data


def estimates_from(data: Data, count: int | None = None) -> RunEstimates:
    """Rebuild the estimates of all the runs, or of the first `count`."""
    columns = {name: column[:count] for name, column in data["columns"].items()}
    if len({len(column) for column in columns.values()}) != 1:
        raise ValueError("Every column has an entry for each run.")
    runs = {
        "estimates": columns["estimate"],
        "standard_errors": columns["standard_error"],
        "cycles": columns["cycles"],
        "transitions": columns["transitions"],
        "drawn": columns["drawn"],
        "diagnosis": Diagnosis(columns["unreliable"]),
        "shifts": columns.get("shift"),
        "shape": Shape(*columns["shape"].T) if "shape" in columns else None,
        "details": {name: column[:count] for name, column in data["details"].items()},
        "interval": data["interval"],
        "of_powers": data["powers"],
    }
    if "intervals" not in data:
        return RunEstimates(**runs)
    table = {(confidence, kind): ends[:count] for confidence, kind, ends in data["intervals"]}
    return TabulatedEstimates(**runs, table=table, compute=None)
