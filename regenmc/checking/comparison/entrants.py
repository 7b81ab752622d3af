"""Read the estimators of a comparison, and find each one's options, name and true value."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from regenmc.checking.paths import PathEstimator
from regenmc.checking.trial import Trial
from regenmc.estimators.options import note_unused
from regenmc.estimators.registry import all_methods
from regenmc.running.length import Length
from regentheory.chains import Model
from regentheory.errors import InputError, quoted
from regentheory.typing import NumberLike, RewardLike, StateLike

#: One estimator as a user gives it: a method's name, a formula, a function, or a dict with its own options.
Entry: TypeAlias = str | PathEstimator | Mapping[str, Any]


class Entrant(NamedTuple):
    """One estimator of a comparison, ready to be replicated."""

    name: str
    trial: Trial
    #: The true value, if it is known.
    exact: float | None


def prepare_entrants(
    entries: Sequence[Entry] | Mapping[str, Entry],
    model: Model,
    reward: RewardLike | None,
    shared: Mapping[str, Any],
    start: StateLike | None,
    length: Length,
    value: NumberLike | None,
) -> tuple[list[Entrant], list[str]]:
    """Prepare each entry with the `shared` options and its own. Also return a note on any unknown true value."""
    listed = list(entries.values()) if isinstance(entries, Mapping) else entries
    trials: list[Trial] = []
    for entry in listed:
        estimator, own_options = _split(entry, shared)
        options = _usable(shared, estimator) | own_options
        if options.get("state") is None and trials:
            # The first estimator's return state is the default, so that the estimators see the same paths.
            options["state"] = trials[0].state
        trial = Trial.of(estimator, model, reward, options, start, length)
        if "using" in own_options:
            trial.options.note_unused_states()
        trials.append(trial)
    _note_unused_shared_options(shared, listed, trials)

    keys = list(entries) if isinstance(entries, Mapping) else [trial.name for trial in trials]
    names = []
    for entry, key in zip(listed, keys, strict=True):
        names.append(str(entry.get("name", key) if isinstance(entry, Mapping) else key))
    true_values, notes = _true_values(trials, value)
    entrants = map(Entrant, _made_distinct(names, trials), trials, true_values)
    return list(entrants), notes


def _split(entry: Entry, shared: Mapping[str, Any]) -> tuple[PathEstimator | str, dict[str, Any]]:
    """Separate an entry into its estimator and its own options."""
    if isinstance(entry, str) or callable(entry):
        return entry, {}
    if not isinstance(entry, Mapping):
        raise InputError(
            f"An estimator cannot be {quoted(entry)}. Give a method's name, a formula, a function of a path, "
            'or a dict such as {"estimator": "standard", "state": 2}.'
        )

    options = {name: option for name, option in entry.items() if option is not None and name != "name"}
    for name in ("cycles", "time", "transitions", "replications", "start", "rng", "reward", "value"):
        if name in options:
            raise InputError(f"All the estimators share `{name}=`. Give it to compare itself, and not in an entry.")
    if "estimator" in options:
        estimator = options.pop("estimator")
    else:
        estimator = options.pop("method", shared.get("method") or "standard")
    return estimator, options


def _usable(shared: Mapping[str, Any], estimator: PathEstimator | str) -> dict[str, Any]:
    """Return those of the shared options that this estimator can use."""
    options = {**shared, "method": None}
    method = all_methods().get(estimator) if isinstance(estimator, str) else None
    if method is None or not method.averages_orders:
        options["draws"] = None
    if method is None or method.states == 1:
        options["using"] = None
    return options


def _note_unused_shared_options(shared: Mapping[str, Any], entries: Sequence[Entry], trials: list[Trial]) -> None:
    methods = [trial.spec.method for trial in trials]
    if shared.get("draws") is not None and not any(method.averages_orders for method in methods):
        note_unused("draws", "none of these estimators draws orders")
    if shared.get("using") is not None and all(method.states == 1 for method in methods):
        note_unused("using", "none of these estimators makes use of further states")

    dicts = [entry for entry in entries if isinstance(entry, Mapping)]
    if shared.get("method") is not None and all("method" in entry or "estimator" in entry for entry in dicts):
        note_unused("method", "each estimator names its own")
    if shared.get("state") is not None and sum(entry.get("state") is not None for entry in dicts) == len(entries):
        note_unused("state", "each estimator names its own")


def _made_distinct(names: list[str], trials: list[Trial]) -> list[str]:
    """Number the estimators that have both the same name and the same return state."""
    keys = [(name, trial.state) for name, trial in zip(names, trials, strict=True)]
    distinct = []
    for position, (name, state) in enumerate(keys, 1):
        is_repeated = keys.count((name, state)) > 1
        distinct.append(f"{name} ({position})" if is_repeated else name)
    return distinct


def _true_values(trials: list[Trial], value: NumberLike | None) -> tuple[list[float | None], list[str]]:
    """Return each estimator's true value, or None if it is unknown, and the reasons for those that are unknown."""
    if value is not None:
        return [trial.exact(value) for trial in trials], []

    values: list[float | None] = []
    notes = []
    for trial in trials:
        try:
            values.append(_naming_the_quantity(trial, trials).exact())
        except InputError as error:
            values.append(None)
            notes.append(f"The bias, the mean squared error and the coverage need the true value. {error}")
    return values, list(dict.fromkeys(notes))


def _naming_the_quantity(trial: Trial, trials: list[Trial]) -> Trial:
    """Find the trial that says what this one estimates.

    A user's function with no `quantity=` is taken to estimate the same thing as the first built-in estimator, if that
    thing is the same at the function's return state.
    """
    if trial.names_its_quantity:
        return trial
    for other in trials:
        if other.own is None and (other.state == trial.state or not other.spec.depends_on_state):
            return other
    return trial
