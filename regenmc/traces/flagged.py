"""What may be asked of a log whose rows say where its cycles begin: by flags, as customers, or as whole cycles."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from regenmc.cycles import Cycles
from regenmc.estimators.options import Options, note_unused
from regenmc.results.run import Run
from regenmc.traces.census import Census
from regenmc.traces.given_cycles import run_of_cycles
from regenmc.traces.state_functions import is_list, names_in
from regentheory.chains import Reward
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers import Log


def names_states(options: Options) -> bool:
    """Whether the options ask for cycles at states, and so not at flags."""
    has_more_states = options.method in ("permuted", "semi-regenerative", "all-permutations")
    return options.state is not None or options.using is not None or has_more_states


def check_question(log: Log, rewards: Sequence[object], options: Options) -> None:
    """Refuse the options and rewards that need states, which such a log does not go by, or may not have."""
    if log.customers is not None and str(options.state) == "0":
        note_unused("state", "a cycle begins when an arrival finds the system empty")
        options = replace(options, state=None)
    if names_states(options):
        name = next(name for name in ("state", "using", "method") if getattr(options, name) is not None)
        where = "the rows say so" if log.customers is None else "an arrival finds the system empty"
        raise InputError(f"{log.name}: a cycle begins where {where}, not in a state. Leave out {option(name)}.")
    if log.customers is not None and any(map(_is_array, _parts(rewards))):
        raise InputError(
            f"{log.name}: for a value of each customer, make it a column and name that in {option('reward')}. For one "
            "of the number in the system, write an expression in x."
        )
    if not log.has_states:
        if rewards[0] is None and options.target is None and not {"reward", "x"} & set(log.columns):
            raise InputError(f"{log.name}: say what to average, with {option('reward')}: an expression in its columns.")
        for rule in _parts([*rewards, options.target]):
            _check_rule(log, rule, is_set=rule is options.target)
    if log.customers is not None and (message := log.customers.unbounded):
        raise InputError(message)


def _parts(rules: Iterable[object]) -> list[object]:
    parts = ((rule.rate, rule.transition) if isinstance(rule, Reward) else (rule,) for rule in rules)
    return [part for pair in parts for part in pair if part is not None]


def _is_array(rule: object) -> bool:
    return is_list(rule) or len(getattr(rule, "shape", ())) > 0


def _check_rule(log: Log, rule: object, is_set: bool) -> None:
    names = {name.removeprefix("next_") for name in names_in(rule)}
    is_plain = isinstance(rule, str | int | float) and not is_list(rule)
    if is_plain and names <= set(log.columns) and (names or not is_set):
        return
    if log.customers is not None:
        raise InputError(
            f"{quoted(rule)} cannot go with the column(s) {listing(map(quoted, log.columns))}: those are averaged over "
            "customers, and x, the number in the system, over time. Ask for one of the two at a time."
        )
    raise InputError(f"{log.name}: it has no state, so write {quoted(rule)} as an expression in its columns.")


def check_cycles(census: Census) -> None:
    """Refuse a log with no regenerations to speak of."""
    log = census.log
    if log.customers is not None and (message := log.customers.never_empty):
        raise InputError(message)
    if not census.returns.any():
        raise InputError(
            f"{log.name}: no row begins a cycle. Check what is given as regenerates, or give "
            f"{option('method', 'batch-means')}, which needs no cycles."
        )


def left_out_note(log: Log, before: int, after: int) -> str:
    """Says how much lies outside whole cycles."""
    if log.customers is None:
        return f"Left out {before} step(s) before the first regeneration, and {after} after the last."
    unit = "customer(s)" if log.customers.by_customer else "event(s)"
    return f"Left out {before + after} {unit} outside whole cycles. A last busy period counts only if its end is known."


def run_of_cycle_rows(log: Log, rewards: Sequence[object], options: Options) -> Run:
    """Estimate from a table with a row for each cycle."""
    if rewards[0] is not None:
        raise InputError(f"{log.name}: its cycles have their rewards already; leave out {option('reward')}.")
    parts = [(rows.values["cycle_reward"][:-1], rows.duration) for rows in log]
    cycles = Cycles(*map(np.concatenate, zip(*parts, strict=True)))
    return replace(run_of_cycles(cycles, options), reading=log.account.reading())
