"""Tables that could be mistaken for a log of states, and the advice that fits each.

These are survival tables, tables of customers with only one end of each stay, tables of intervals, and logs of events.
Nothing here changes how a table is read. It only refuses a table or adds to a message.
"""

import re
from itertools import pairwise

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import option, quoted
from regentheory.readers.logs.customers.headings import ends_among, names_customers, names_events, plainly_names_an_end
from regentheory.readers.logs.question import Question
from regentheory.readers.logs.run_columns import added_run_columns
from regentheory.readers.logs.time_columns import changes_within_runs, content
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import TextColumn
from regentheory.readers.tables.headings import PERIODS, ROW_NUMBERS, key, log_role, mentions_time, role, words_of
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import LayoutMismatch

# The words and patterns below are matched against cells and headings as `key` spells them.
_CENSORED = re.compile(r"(right.?)?cens(or(ed|ing)?|ure[ed]?|urado)?|(is )?censored|zensiert|suspension")
_FAILED = re.compile(r"f|fail(ed|ure)?|dead|died|death|deceased|event|relapsed?|churn(ed)?|ausgefallen|ausfall")
_OUTCOME = re.compile(r"status|outcome|observed|e|delta|fustat|(event|censoring) (observed|indicator|status)")
_BINARY_VALUES = ({"0", "1"}, {"1", "2"}, {"0 0", "1 0"}, {"true", "false"}, {"yes", "no"}, {"y", "n"})
_LIFE_WORDS = {"life", "lifetime", "lifespan", "survival", "futime", "ttf", "tenure", "age", "cycles", "mileage", "km"}
_START_WORDS = {"start", "started", "begin"}
_WAIT_WORDS = {"wait", "waiting", "delay"}
_SPAN_WORDS = _WAIT_WORDS | {"service", "processing", "handling", "sojourn", "response", "stay", "duration"}
# A column with more distinct values than this does not hold outcomes.
_MOST_OUTCOMES = 10


def advice_for_intervals(records: Records) -> str:
    """Say how to read rows with a start and an end or a duration as customers. It is empty for any other table."""
    header = records.header
    start = records.roles.get("time", [])
    end = records.roles.get("end", [])
    duration = records.roles.get("duration", [])
    if len(start) != 1 or not (end or duration):
        return ""
    roles = {"arrival": header.name(*start), "departure": header.name(*(end or start + duration))}
    return (
        f"If each row is a customer, a job or an outage, give {option('columns', roles)}. Then "
        f"{option('reward', 'x>0')} is the share of time with at least one, and an expression in the columns is "
        "averaged over the rows."
    )


def advice_for_events(records: Records) -> str:
    """Say how to read a log with a row for each event of each customer. It is empty for any other table."""
    header = records.header
    events = [column for column, heading in enumerate(header.cells) if names_events(heading)]
    customers = [column for column, heading in enumerate(header.cells) if names_customers(heading)]
    if not events:
        return ""
    customer = header.name(customers[0]) if customers else "NAME"
    roles = {"customer": customer, "event": header.name(events[0]), "arrival": "EVENT", "departure": "EVENT"}
    return f"If each row is an event of a customer, give {option('columns', roles)}."


def check_lookalikes(records: Records, question: Question) -> None:
    """Refuse a survival table, or a table of customers that lacks their arrivals or their departures."""
    if records.table.derived or len(records.sample[0]) < 2:
        return
    _check_survival_table(records)
    if not records.explicit and question.average != "rows":
        _check_customers(records)


def _check_survival_table(records: Records) -> None:
    """A survival table has a row for each unit, which says how long it lasted and whether it then failed."""
    header = records.header
    headings = header.cells
    if "regenerates" in records.table.options.columns or _has_runs_of_several_rows(records):
        return
    columns = range(len(records.sample))
    states = records.roles.get("state") or [k for k in columns if log_role(headings[k]) == "state"]
    outcome = next((column for column in states or columns if _holds_outcomes(records, column)), None)
    times = [k for k in columns if k != outcome and _may_head_lifetimes(headings[k]) and content(records, k)]
    if outcome is None or len(states) > 1 or not times:
        return

    life = max(times, key=lambda column: _likelihood_of_lifetime(headings[column]))
    lives = _numbers_among(records, life)
    # The last row is passed over, because a real log may end with the word "censored".
    words = {headings[outcome], *records.sample[outcome][:-1]}
    mentions_censoring = any(_CENSORED.fullmatch(key(word)) for word in words)
    if not (len(lives) or mentions_censoring):
        return
    if _is_evenly_spaced(lives) or _rises_within_some_grouping(records, lives, {life, outcome}):
        return

    is_clock = log_role(headings[life]) in ("time", "end", "unit") and key(headings[life]) not in PERIODS
    is_certain = mentions_censoring or (is_clock and _is_unordered(lives))
    looks = (
        f"like a survival table, with a row for each unit: its life in {header.show(life)}, "
        f"and in {header.show(outcome)} whether it failed"
    )
    remedy = (
        f"For the mean life at a constant failure rate, give {option('target', 'failed')} and a log headed "
        "run,time,state with two rows for each unit, such as 1,0,ok and 1,120,failed (or 1,120,ok if it was "
        "censored). For units that wear out, use survival analysis."
    )
    if is_certain and not records.explicit:
        raise LayoutMismatch(
            f"{records.table.name}: the table looks {looks}. {remedy} If the rows are a log of states after all, name "
            f"its columns, as in {option('columns', {'state': header.name(outcome)})}."
        )
    if is_certain or role(headings[outcome]) != "state":
        records.account.note(f"the rows were read as the steps of a path, though the table looks {looks}. {remedy}")


def _has_runs_of_several_rows(records: Records) -> bool:
    headings = records.header.cells
    suggested = [k for k in range(len(records.sample)) if "run" in (role(headings[k]), log_role(headings[k]))]
    columns = [*records.roles.get("run", suggested), *added_run_columns(records)]
    return any(len(set(records.sample[column])) < len(records.sample[column]) for column in columns)


def _may_head_lifetimes(heading: str) -> bool:
    return mentions_time(heading) or log_role(heading) in ("time", "end") or bool(words_of(heading) & _LIFE_WORDS)


def _likelihood_of_lifetime(heading: str) -> tuple[bool, bool, bool]:
    """Rank the headings that may stand over lifetimes: first an end, then a time, then any mention of time."""
    return log_role(heading) == "end", log_role(heading) == "time", mentions_time(heading)


def _holds_outcomes(records: Records, column: int) -> bool:
    """Whether a column says of each unit whether it failed or was censored."""
    cells = records.sample[column]
    heading = key(records.header.cells[column])
    if len(set(cells)) > _MOST_OUTCOMES:
        return False
    words = {key(cell) for cell in set(cells) if not is_missing(cell)}
    censoring_cells = {cell for cell in set(cells) if _CENSORED.fullmatch(key(cell))}
    if len(words) <= 2 and not censoring_cells.isdisjoint(cells[:-1]):
        return True
    # In a log of changes the states take turns, whereas the outcomes of neighbouring units are often the same.
    repeats = sum(above == cell for above, cell in pairwise(cells))
    if repeats < len(cells) / 10 and not _CENSORED.fullmatch(heading):
        return False
    if words in _BINARY_VALUES:
        return any(pattern.fullmatch(heading) for pattern in (_CENSORED, _FAILED, _OUTCOME))
    is_often_censored = sum(map(cells.count, censoring_cells)) > len(cells) / 10 + 1
    return is_often_censored or (len(words) == 2 and any(map(_FAILED.fullmatch, words)))


def _numbers_among(records: Records, column: int) -> Array:
    """Return those of a column's first cells that are numbers."""
    cells = [cell for cell in records.sample[column] if is_number(cell)]
    if not cells:
        return np.zeros(0)
    return records.table.spelling.floats(TextColumn(cells), lambda row: records.table.name)


def _is_evenly_spaced(times: Array) -> bool:
    """Whether most of the steps between these times are the same."""
    steps = np.diff(times)
    if len(steps) < 2:
        return False
    usual_step = np.median(steps)
    return bool(usual_step != 0 and 2 * np.isclose(steps, usual_step).sum() > len(times))


def _is_unordered(times: Array) -> bool:
    """Whether the times go both ways at random. A clock may run backwards or restart, but does not do that."""
    steps = np.diff(times)
    rises = (steps > 0).sum()
    falls = ((steps < 0) & (times[1:] != times[0])).sum()
    return len(steps) > 1 and 4 * min(rises, falls) >= len(steps)


def _rises_within_some_grouping(records: Records, times: Array, used_columns: set[int]) -> bool:
    """Whether some other column divides the rows into runs, within each of which these times rise."""
    if len(times) != len(records.sample[0]) or (np.diff(times) >= 0).all():
        return False
    for column, cells in enumerate(records.sample):
        if column not in used_columns:
            steps = changes_within_runs(times, TextColumn(cells).coded()[1])
            if 3 * len(steps) >= len(times) and (steps >= 0).all() and steps.any():
                return True
    return False


def _check_customers(records: Records) -> None:
    """Refuse customers with only one end of their stay, which does not show when the system was empty."""
    header = records.header
    free = records.free()
    arrivals = ends_among(header, free, "arrival")
    departures = ends_among(header, free, "departure")
    if bool(arrivals) == bool(departures) or any(role(heading) in ("state", "reward") for heading in header.cells):
        return
    known, lacking = ("arrival", "departure") if arrivals else ("departure", "arrival")
    end = (arrivals or departures)[0]
    others = [k for k in free if k != end and key(header.cells[k]) not in ROW_NUMBERS]
    others = [k for k in others if not names_customers(header.cells[k])]
    spans = [k for k in others if words_of(header.cells[k]) & _SPAN_WORDS and content(records, k)]
    if log_role(header.cells[end]) or not _holds_times_of_customers(records, end, others, spans):
        return

    if arrivals:
        as_sum = option("columns", {"departure": _departure_as_sum(records, end, others, spans)})
        remedy = (
            f"Add a column headed departure, or give the start of service plus its length, as in {as_sum} (the "
            "arrival can stand for the start only if nobody waits)."
        )
    else:
        remedy = f"Add a column headed arrival, or name it with {option('columns', {'arrival': 'NAME'})}."
    if spans:
        reward = option("columns", {"reward": header.name(spans[0])})
        remedy += f" To average one column instead, give {reward} and {option('average', 'rows')}."
    elif others:
        remedy += f" If each row is a change of state, give {option('columns', {'time': header.name(end)})}."
    raise LayoutMismatch(
        f"{records.table.name}: the table seems to have a row for each customer, with the {known} in "
        f"{quoted(header.cells[end])} but no {lacking}, so it does not show when the system was empty. {remedy}"
    )


def _holds_times_of_customers(records: Records, end: int, others: list[int], spans: list[int]) -> bool:
    """Whether the column `end` holds times, and is neither a count nor the clock of a log of states."""
    headings = records.header.cells
    for heading in (headings[column] for column in others):
        if role(heading) == "time" or (log_role(heading) == "time" and not words_of(heading) & _START_WORDS):
            return False  # The table has another clock.
    if not (spans or plainly_names_an_end(headings[end])):
        return False

    kind = content(records, end)
    if kind == "number":
        steps = np.diff(_numbers_among(records, end))
        is_count = key(headings[end]) in ("arrivals", "departures") and not (steps % 1).any()
        mostly_rises = 3 * (steps > 0).sum() >= 2 * len(steps)
        return mostly_rises and not is_count and not (steps == 1).all()
    if kind is None or any(log_role(headings[column]) == "state" for column in others):
        return False
    # Dates beside exactly one unexplained column are read as the times of a log, whose state is that column.
    unexplained = [column for column in others if not log_role(headings[column]) and column not in spans]
    return not unexplained or bool(spans and len(unexplained) > 1)


def _departure_as_sum(records: Records, arrival: int, others: list[int], spans: list[int]) -> str:
    """Return the sum that gives the departure, in the table's own headings if it has suitable ones."""
    header = records.header
    starts = [column for column in others if words_of(header.cells[column]) & _START_WORDS]
    waits = [column for column in spans if words_of(header.cells[column]) & _WAIT_WORDS]
    services = [column for column in spans if column not in starts + waits]
    if services and starts:
        return header.name(starts[0], services[0])
    if services and waits:
        return header.name(arrival, waits[0], services[0])
    return "start+service"
