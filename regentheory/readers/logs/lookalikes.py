"""Tables that would pass for a log and are none: lifetimes, and customers who only arrive or only leave."""

import re
from itertools import pairwise

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import option, quoted
from regentheory.readers.logs.customers.headings import ends_among, names_customers, plainly_names_an_end
from regentheory.readers.logs.timing import content, within_runs
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import TextColumn
from regentheory.readers.tables.headings import PERIODS, ROW_NUMBERS, key, log_role, mentions_time, role, words_of
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import Misshapen

_CENSORED = re.compile(r"(right.?)?cens(or(ed|ing)?|ure[ed]?|urado)?|(is )?censored|zensiert|suspension")
_FAILED = re.compile(r"f|fail(ed|ure)?|dead|died|death|deceased|event|relapsed?|churn(ed)?|ausgefallen|ausfall")
_OUTCOME = re.compile(r"status|outcome|observed|e|delta|fustat|(event|censoring) (observed|indicator|status)")
_FLAGS = ({"0", "1"}, {"1", "2"}, {"0 0", "1 0"}, {"true", "false"}, {"yes", "no"}, {"y", "n"})  # as `key` spells them
_LIFE = {"life", "lifetime", "lifespan", "survival", "futime", "ttf", "tenure", "age", "cycles", "mileage", "km"}
_STARTS = {"start", "started", "begin"}
_SERVICE = {"service", "processing", "handling", "wait", "waiting", "delay", "sojourn", "response", "stay", "duration"}


def unmistaken(records: Records) -> Records:
    """The same rows, unless they are of one of these tables. Whoever names columns gets a notice at most."""
    if not records.table.derived and len(records.sample[0]) > 1:
        _check_lifetimes(records)
        if not records.explicit:
            _check_customers(records)
    return records


def _check_lifetimes(records: Records) -> None:
    """A survival table has a row for each unit: how long it lasted, and whether it then failed."""
    cells = records.header.cells
    columns = range(len(records.sample))
    runs = [k for k in columns if "run" in (role(cells[k]), log_role(cells[k]))]
    if "regenerates" in records.table.options.columns or any(
        len(set(records.sample[k])) < len(records.sample[k]) for k in records.roles.get("run", runs)
    ):
        return
    states = records.roles.get("state") or [k for k in columns if log_role(cells[k]) == "state"]
    outcome = next((k for k in states or columns if _is_outcome(records, k)), None)
    if outcome is None or len(states) > 1:
        return
    times = [k for k in columns if k != outcome and _is_time(cells[k]) and content(records, k)]
    times.sort(key=lambda k: (log_role(cells[k]) != "end", log_role(cells[k]) != "time", not mentions_time(cells[k])))
    if not times:
        return
    life = times[0]
    lives = _numbers(records, times[0])
    is_censored = any(map(_CENSORED.fullmatch, map(key, {cells[outcome], *records.sample[outcome][:-1]})))
    if _is_even(lives) or not (len(lives) or is_censored) or _runs_on(records, lives, {life, outcome}):
        return
    is_clock = log_role(cells[life]) in ("time", "end", "unit") and key(cells[life]) not in PERIODS
    is_sure = is_censored or (is_clock and _is_unordered(lives))
    looks = (
        f"like a survival table, with a row for each unit: its life in {records.header.show(life)}, "
        f"and in {records.header.show(outcome)} whether it failed"
    )
    remedy = (
        "For the mean life at a constant failure rate, write two rows for each unit under run,time,state: 1,0,ok and "
        f"then 1,120,failed, or 1,120,ok if it was censored at 120; and give {option('target', 'failed')}. "
        "For units that wear out, use survival analysis."
    )
    if is_sure and not records.explicit:
        raise Misshapen(
            f"{records.table.name}: it looks {looks}. A log has a row for each state visited. {remedy} If the rows are "
            f"a log after all, name its columns, as in {option('columns', {'state': records.header.name(outcome)})}."
        )
    if is_sure or role(cells[outcome]) != "state":
        records.account.note(f"read its rows as the steps of a path, though it looks {looks}. {remedy}")


def _is_time(heading: str) -> bool:
    return mentions_time(heading) or log_role(heading) in ("time", "end") or bool(words_of(heading) & _LIFE)


def _is_outcome(records: Records, column: int) -> bool:
    """In a log of changes two states take turns; the outcomes of units do not."""
    cells = records.sample[column]
    heading = key(records.header.cells[column])
    if len(set(cells)) > 10:
        return False
    words = {key(cell) for cell in set(cells) if not is_missing(cell)}
    if any(map(_CENSORED.fullmatch, map(key, set(cells[:-1])))) and len(words) <= 2:
        return True
    if 10 * sum(a == b for a, b in pairwise(cells)) < len(cells) and not _CENSORED.fullmatch(heading):
        return False
    if words in _FLAGS:
        return any(pattern.fullmatch(heading) for pattern in (_CENSORED, _FAILED, _OUTCOME))
    are_causes = sum(cells.count(cell) for cell in set(cells) if _CENSORED.fullmatch(key(cell))) > len(cells) / 10 + 1
    return are_causes or (len(words) == 2 and any(map(_FAILED.fullmatch, words)))


def _numbers(records: Records, column: int) -> Array:
    """Those cells of the sample that are numbers."""
    cells = [cell for cell in records.sample[column] if is_number(cell)]
    return records.table.spelling.floats(TextColumn(cells), lambda _: records.table.name) if cells else np.zeros(0)


def _is_even(times: Array) -> bool:
    steps = np.diff(times)
    return len(steps) > 1 and np.median(steps) != 0 and 2 * np.isclose(steps, np.median(steps)).sum() > len(times)


def _is_unordered(times: Array) -> bool:
    """A clock may be read from the bottom, or go back to where it started, but it does not go both ways at random."""
    steps = np.diff(times)
    rises = (steps > 0).sum()
    falls = ((steps < 0) & (times[1:] != times[0])).sum()
    return len(steps) > 1 and 4 * min(rises, falls) >= len(steps)


def _runs_on(records: Records, times: Array, taken: set[int]) -> bool:
    """Whether some other column tells runs apart, within each of which the time rises."""
    if len(times) != len(records.sample[0]) or (np.diff(times) >= 0).all():
        return False
    others = (TextColumn(cells).coded()[1] for k, cells in enumerate(records.sample) if k not in taken)
    steps = (within_runs(times, runs) for runs in others)
    return any(3 * len(own) >= len(times) and (own >= 0).all() and own.any() for own in steps)


def _check_customers(records: Records) -> None:
    """One end of each customer's stay does not tell when the system was empty."""
    header = records.header
    free = records.free()
    ends = {name: ends_among(header, free, name) for name in ("arrival", "departure")}
    if all(ends.values()) or not any(ends.values()) or any(role(cell) in ("state", "reward") for cell in header.cells):
        return
    had, lacking = ("arrival", "departure") if ends["arrival"] else ("departure", "arrival")
    end = ends[had][0]
    others = [k for k in free if k != end and key(header.cells[k]) not in ROW_NUMBERS]
    others = [k for k in others if not names_customers(header.cells[k])]
    spans = [k for k in others if words_of(header.cells[k]) & _SERVICE and content(records, k)]
    if log_role(header.cells[end]) or not _stamps_customers(records, end, others, spans):
        return
    remedy = f"Add a column headed {lacking}, or name it with {option('columns', {lacking: 'NAME'})}."
    if had == "arrival":
        example = {"departure": _departure(records, end, others, spans)}
        remedy = (
            f"Add a column headed departure, or give it as a sum, as in {option('columns', example)}: the start of "
            "service plus its length. The arrival plus the service will do only if nobody waits."
        )
    if spans:
        series = option("columns", {"reward": header.name(spans[0]), "time": "none"})
        remedy += f" To average one column without it, give {series} and {option('method', 'batch-means')}."
    elif others:
        remedy += f" If each row is a change of state, give {option('columns', {'time': header.name(end)})}."
    raise Misshapen(
        f"{records.table.name}: it looks like a row for each customer, with the {had} in {quoted(header.cells[end])} "
        f"but no {lacking}, so it does not show when the system was empty. {remedy}"
    )


def _stamps_customers(records: Records, end: int, others: list[int], spans: list[int]) -> bool:
    """Whether the column holds times, and is neither a count nor the clock of a log of states."""
    cells = records.header.cells
    kind = content(records, end)
    if any(
        role(cells[k]) == "time" or (log_role(cells[k]) == "time" and not words_of(cells[k]) & _STARTS) for k in others
    ):
        return False
    if not (spans or plainly_names_an_end(cells[end])):
        return False
    if kind == "number":
        steps = np.diff(_numbers(records, end))
        is_count = key(cells[end]) in ("arrivals", "departures") and not (steps % 1).any()
        return 3 * (steps > 0).sum() >= 2 * len(steps) and not is_count and not (steps == 1).all()
    if kind is None or any(log_role(cells[k]) == "state" for k in others):
        return False
    states = [k for k in others if not log_role(cells[k]) and k not in spans]
    return not states or bool(spans and len(states) > 1)


def _departure(records: Records, arrival: int, others: list[int], spans: list[int]) -> str:
    """The sum that gives the departure, in the table's own headings if it has them."""
    header = records.header
    starts = [k for k in others if words_of(header.cells[k]) & _STARTS]
    waits = [k for k in spans if words_of(header.cells[k]) & {"wait", "waiting", "delay"}]
    services = [k for k in spans if k not in starts + waits]
    if services and (starts or waits):
        return "+".join(header.name(k) for k in (*(starts[:1] or [arrival, waits[0]]), services[0]))
    return "start+service"
