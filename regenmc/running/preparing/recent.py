"""The last few experiments on small chains are kept, since setting one up costs as much as a million steps."""

from fractions import Fraction

import numpy as np

from regenmc.estimators.options import Options
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.preparing.listed import chain_experiment
from regentheory.chains import Chain, Label
from regentheory.errors import notify, recorded
from regentheory.typing import RewardLike

MOST_MOVES, MOST_KEPT = 10_000, 8
_last: list[tuple[Chain, object, Experiment, list[str]]] = []


def _key(value: object) -> object:
    """Equal for values that mean the same now and later. A function might not, so its key equals no other."""
    if value is None or type(value) in (str, int, float, bool, Fraction) or isinstance(value, np.number):
        return repr(value)
    if isinstance(value, tuple | list) or type(value) is dict:
        return type(value), [_key(item) for item in (value.items() if isinstance(value, dict) else value)]
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value.dtype.str, value.shape, value.tobytes()
    return object()


def _are_equal(*chains: Chain) -> bool:
    """A chain that is nothing but its moves is known by them, since a loop may well build it anew each time."""
    for chain in chains:
        parts = chain.holding, chain.formulas, chain.reading, chain.language
        if chain.sets or chain.rewards or chain.slopes or chain.states.variables or any(p is not None for p in parts):
            return False
    moves = [_key([chain.kind, chain.indptr, chain.indices, chain.weights]) for chain in chains]
    labels = (_key([[*chain.states], chain.states.as_text, chain.initial]) for chain in chains)
    return moves[0] == moves[1] and next(labels) == next(labels)


def recent_or_new(chain: Chain, reward: RewardLike | None, options: Options, start: Label | None) -> Experiment:
    """What `chain_experiment` gives, with the same notices."""
    if len(chain.indices) > MOST_MOVES:
        return chain_experiment(chain, reward, options, start)
    key = _key([reward, start, {name: value for name, value in vars(options).items() if value is not None}])
    alike = [entry for entry in _last[:] if entry[1] == key]
    entry = next((entry for entry in alike if entry[0] is chain), None)
    entry = entry or next((entry for entry in alike if _are_equal(entry[0], chain)), None)
    if entry is None:
        notices: list[str] = []
        with recorded(notices):
            entry = chain, key, chain_experiment(chain, reward, options, start), notices
    else:
        for notice in entry[3]:
            notify(notice)
    _last[:] = [entry, *(other for other in _last[:] if other is not entry)][:MOST_KEPT]
    return entry[2]
