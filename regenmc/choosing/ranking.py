"""`rank_by_pilot`: rank sets of states on a chain that is fitted to a pilot run, or else on the run's own path."""

from dataclasses import replace

from regenmc.choosing.fitted import moves_seen, rank_on_fitted_chain
from regenmc.choosing.on_path import rank_on_path, visits_to
from regenmc.choosing.results import CANDIDATES, LEAST_CYCLES, MOST_SIZE, PilotRanking
from regenmc.running.preparing.unlisted import most_visited
from regenmc.sampling.streams import seed_of
from regenmc.sampling.unlisted.walk import StepSource
from regenmc.summaries.functionals import REWARD
from regenmc.typing import Seed
from regentheory.chains import StepModel
from regentheory.errors import InputError, notify, whole_number
from regentheory.output.provenance import with_provenance
from regentheory.typing import RewardLike

# A pilot run has at most this many steps.
MOST_TRANSITIONS = 20_000_000
# By default a pilot run has this many chunks. That is about four million steps, or far fewer in plain Python.
DEFAULT_CHUNKS = 4
# This is added to the seed, so that a later simulation with the same seed does not reuse the pilot's path.
PILOT_SEED_OFFSET = 2**64


@with_provenance
def rank_by_pilot(
    model: StepModel,
    reward: RewardLike | None = None,
    *,
    size: int = 1,
    transitions: int | None = None,
    rng: Seed | None = None,
) -> PilotRanking:
    """Rank sets of regeneration states by the variance of σ̂², estimated on one pilot path.

    If the pilot meets few states, the chain that it saw is ranked exactly. Otherwise its most visited
    states are rated on the path itself, and a set is built up greedily.

    Parameters
    ----------
    model : StepModel
        A model whose states are not listed. For a `Chain`, use `regentheory.rank_states`.
    reward : RewardLike, optional
        The reward f. By default it is the state itself.
    size : int
        The number of states in a set, at most 8.
    transitions : int, optional
        The pilot's length, at most 20 million. By default it is about four million steps, or far fewer
        if the step function runs as Python.
    rng : int or numpy.random.Generator, optional
        The seed; by default a fresh one. The pilot has streams of its own, so a later run with the same
        seed does not reuse its path.

    Returns
    -------
    PilotRanking
        The sets, best first.

    Notes
    -----
    A set's rating is lim t·Var σ̂²(t). For one state this is 4σ² d(2,2), where D is the covariance matrix
    of the estimates of r and σ in equation (3.2) of Glynn and Iglehart (1987).

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity="inf")
    >>> best = mc.rank_by_pilot(queue, "x", size=2, transitions=100_000, rng=1).ranking[0]
    >>> len(best.states), best.cycles >= 100
    (2, True)
    """
    if not isinstance(model, StepModel):
        raise InputError("This model's states are listed, so regentheory.rank_states ranks them exactly.")
    size = whole_number("`size=`", size)
    seed = seed_of(rng)
    steps = None if transitions is None else whole_number("`transitions=`", transitions)
    if size > MOST_SIZE or (steps or 0) > MOST_TRANSITIONS:
        raise InputError(f"A pilot ranks sets of at most {MOST_SIZE} states, in at most {MOST_TRANSITIONS:,} steps.")
    if model.regenerates is not None:
        notify("Left out the model's `regenerates`: a pilot ranks single states, and sets of them.")
        model = replace(model, regenerates=None)

    labels = most_visited(model, CANDIDATES + size - 1)
    if len(labels) < size:
        raise InputError(f"`size=` is {size}, but a pilot run visits only {len(labels)} states. Ask for fewer.")
    source = StepSource(model, labels[0], {REWARD: reward}, real_holding=model.kind == "semi-markov")
    source.notify_if_slow()
    steps = steps or DEFAULT_CHUNKS * source.chunk_steps
    pilot_seed = seed + PILOT_SEED_OFFSET

    # A chain can be fitted only if a move's origin and destination determine its mean duration and its reward.
    moves_vary = model.kind == "semi-markov" or source.rewards[REWARD].on_actions
    moves = None if moves_vary else moves_seen(source, steps, pilot_seed)
    if moves is not None:
        rows = rank_on_fitted_chain(model, moves, labels[0], size)
        how = "by ranking the chain that it saw"
    else:
        with_real_times = StepSource(model, labels[0], {REWARD: reward})
        rows = rank_on_path(visits_to(with_real_times, labels, steps, pilot_seed), labels, size)
        how = f"among its {len(labels)} most visited states"
    if not rows:
        raise InputError(
            f"No state had {LEAST_CYCLES} cycles that vary in the pilot run. Give it more `transitions=`, "
            "and check that the model is stable and that the reward varies."
        )
    note = f"Estimated on one pilot path, {how}: close ranks may be chance, and the variances are rough."
    return PilotRanking(ranking=tuple(rows), seed=seed, notes=(note,))
