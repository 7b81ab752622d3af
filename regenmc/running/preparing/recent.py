"""The last few experiments on small chains are kept, since setting one up costs as much as a million steps."""

from fractions import Fraction

import numpy as np

from regenmc.options import Options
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


def recent_or_new(chain: Chain, reward: RewardLike | None, options: Options, start: Label | None) -> Experiment:
    """What `chain_experiment` gives, with the same notices."""
    if len(chain.indices) > MOST_MOVES:
        return chain_experiment(chain, reward, options, start)
    key = _key([reward, start, {name: value for name, value in vars(options).items() if value is not None}])
    entry = next((entry for entry in _last[:] if entry[0] is chain and entry[1] == key), None)
    if entry is None:
        notices: list[str] = []
        with recorded(notices):
            entry = chain, key, chain_experiment(chain, reward, options, start), notices
    else:
        for notice in entry[3]:
            notify(notice)
    _last[:] = [entry, *(other for other in _last[:] if other is not entry)][:MOST_KEPT]
    return entry[2]
