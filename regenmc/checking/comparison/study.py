"""`compare`: replicate several estimators at one or more run lengths, and tabulate them."""

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np

from regenmc.checking.comparison.entrants import Entrant, Entry, prepare_entrants
from regenmc.checking.comparison.results import Comparison
from regenmc.checking.comparison.rows import Compared, Round, measured_fields, relative_fields, theory_fields
from regenmc.checking.lengths import run_lengths, size_of
from regenmc.checking.trial import further_seed
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.running.length import Length
from regenmc.running.simulation import Interrupted
from regenmc.sampling.streams import seed_of
from regenmc.typing import Progress, Scheduler, Seed
from regentheory.chains import Model, show_label
from regentheory.errors import InputError, whole_number
from regentheory.output.provenance import with_provenance
from regentheory.typing import NumberLike, RewardLike, StateLike

# The replications are made in this many rounds, in which the estimators take turns. A busy machine then slows them
# all alike, and the rounds give an interval for the work.
ROUNDS = 5
# Before the rounds, each estimator is warmed up on at most this many runs.
MOST_WARM_UP_RUNS = 8192

#: The rounds that have finished, by length and by the position of the estimator.
_Rounds = dict[Length, list[list[Round]]]


@with_estimator_options
@with_provenance
def compare(
    estimators: Sequence[Entry] | Mapping[str, Entry],
    model: Model,
    reward: RewardLike | None = None,
    *,
    value: NumberLike | None = None,
    replications: int = 1000,
    cycles: int | Sequence[int] | None = None,
    time: float | Sequence[float] | None = None,
    transitions: int | Sequence[int] | None = None,
    finish_cycle: bool = False,
    start: StateLike | None = None,
    rng: Seed | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    **options: Unpack[EstimatorOptions],
) -> Comparison:
    """Measure the bias, variance, coverage and work of several estimators, at one or more run lengths.

    Estimators with the same return state see the same paths. At each length, each estimator is rated against the
    first. Its efficiency is 1/(variance ratio × work), as in Glynn and Whitt (1992).

    Parameters
    ----------
    estimators : list, or dict by name
        Each is a method's name, a formula, your own function of a `Path`, or a dict with options of its own. Examples
        of dicts are ``{"method": "permuted", "using": 3}`` and ``{"estimator": "tin", "state": 2}``. A dict may
        also have a "name". An entry with no state takes `state`, or else the first entry's.
    model, reward
        As for `simulate`, and so are the options not named here.
    value : number, optional
        The true value, if it is not the exact value of a `quantity`.
    replications : int
        The number of runs of each estimator at each length.
    cycles, time, transitions : number or sequence
        The length of each run, or several lengths. Give exactly one of the three.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> both = mc.compare(["standard", "semi-regenerative"], queue, quantity="sigma2", cycles=200, rng=1)
    >>> both.estimators[1].variance_ratio < 1
    True
    >>> study = mc.compare([{"state": 0}, {"state": 2}], queue, cycles=[5, 20], rng=1)
    >>> [(row.cycles, row.state) for row in study.estimators]
    [(5, 0), (5, 2), (20, 0), (20, 2)]
    """
    unit, lengths = run_lengths(cycles, time, transitions, finish_cycle)
    if len(set(lengths)) < len(lengths):
        raise InputError(f"The list for `{unit}=` has the same length twice. Give each length once.")
    if not isinstance(estimators, list | tuple | Mapping) or len(estimators) * len(lengths) < 2:
        raise InputError("Give a list of at least two estimators to compare, or a list of one with several lengths.")
    seed = seed_of(rng)
    replications = whole_number("`replications=`", replications, least=2 * ROUNDS)
    entrants, notes = prepare_entrants(estimators, model, reward, options, start, lengths[0], value)

    def run(entrant: Entrant, length: Length, count: int, seed: int) -> Round:
        runs = entrant.trial.run(length, count, seed, workers, scheduler, None)
        if not np.isfinite(runs.estimates).all():
            raise _unusable(entrant, unit, length)
        return Round.of(entrant, length, runs)

    finished: _Rounds = {length: [[] for _ in entrants] for length in lengths}
    rounds_done = 0
    try:
        # These runs are thrown away. They keep the time for compiling and for loading kernels out of the work.
        warm_up_runs = min(replications // ROUNDS, MOST_WARM_UP_RUNS)
        for length in lengths:
            for entrant in entrants:
                entrant.trial.run(length, warm_up_runs, seed, workers, scheduler, None)

        for number in range(ROUNDS):
            count = replications // ROUNDS + (number < replications % ROUNDS)
            # Every length has the same seeds, so a row does not depend on which other lengths were asked for.
            round_seed = further_seed(seed, number)
            for length in lengths:
                for entrant, rounds in zip(entrants, finished[length], strict=True):
                    rounds.append(run(entrant, length, count, round_seed))
            rounds_done += 1
            if progress is not None:
                progress(rounds_done / ROUNDS)
    except KeyboardInterrupt:
        # An interval for the work needs two rounds.
        so_far = _tabulate(entrants, unit, finished, rounds_done, seed, notes) if rounds_done >= 2 else None
        raise Interrupted(so_far, seed) from None
    return _tabulate(entrants, unit, finished, rounds_done, seed, notes)


def _tabulate(
    entrants: list[Entrant], unit: str, finished: _Rounds, rounds_done: int, seed: int, notes: list[str]
) -> Comparison:
    """Make the result from the rounds that every estimator has finished."""
    first = entrants[0].trial
    notes = list(notes)
    rows = []
    for length, all_rounds in finished.items():
        size = size_of(length) if unit == "time" else int(size_of(length))
        first_rounds = all_rounds[0][:rounds_done]
        replications = sum(len(one.estimates) for one in first_rounds)
        for entrant, started_rounds in zip(entrants, all_rounds, strict=True):
            rounds = started_rounds[:rounds_done]
            fields = measured_fields(entrant, rounds)
            if not fields["variance"] > 0:
                raise _unusable(entrant, unit, length)
            fields |= theory_fields(entrant, length, rounds)
            fields |= relative_fields(rounds, first_rounds, first.options.confidence)
            fields[unit] = size
            rows.append(Compared(estimator=entrant.name, state=entrant.trial.state, **fields))

            with_interval = sum(len(one.covered) for one in rounds)
            if 0 < with_interval < replications:
                state = show_label(entrant.trial.state)
                notes.append(
                    f"With {unit}={size:.12g}, the coverage of {entrant.name} at state {state} counts only the "
                    f"{with_interval:,} runs that gave an interval."
                )

    has_one_state = all(entrant.trial.state == first.state for entrant in entrants)
    if not has_one_state and unit == "cycles":
        notes.append(
            "Cycles at different return states differ in length. The work and the efficiency allow for that, "
            "but the other columns do not."
        )
    return Comparison(
        estimators=tuple(rows),
        state=first.state if has_one_state else None,
        confidence=first.options.confidence,
        replications=replications,
        seed=seed,
        partial=rounds_done < ROUNDS,
        notes=tuple(notes),
    )


def _unusable(entrant: Entrant, unit: str, length: Length) -> InputError:
    return InputError(
        f"The estimator {entrant.name} is undefined in some runs, or never varies, with "
        f"`{unit}=` {size_of(length):.12g}. Make the runs longer."
    )
