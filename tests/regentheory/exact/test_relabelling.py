"""Exact results do not change when the states of a random chain are put in another order and given other names."""

import numpy as np
import pytest

import regentheory as rt

pytestmark = pytest.mark.filterwarnings("ignore::regentheory.Notice")

NAMES = ["idle", "b", "zeta", "A", "q7", "down"]


def results(kind, weights, rates, impulses, labels, order):
    """Every exact value of the chain whose state k is called labels[k], with its states listed in this order."""
    rearranged = np.ix_(order, order)
    if kind == "dtmc":
        weights = weights / weights.sum(axis=1, keepdims=True)
    chain = getattr(rt, kind)(weights[rearranged], states=[labels[k] for k in order])
    reward = rt.Reward(rates[order], impulses[rearranged])
    home, other, target, avoid = labels[:4]
    calls = {
        "clt": rt.joint_clt(chain, reward, state=home),
        "hit": rt.hitting(chain, reward, state=home, target=[target]),
        "avoid": rt.hitting(chain, state=home, target=[target], avoid=[avoid]),
        "horizon": rt.horizon(chain, reward, start=home, time=7, target=[target], avoid=[avoid]),
        "time zero": rt.horizon(chain, reward, start=other, time=0),
        "time average": rt.bias(chain, reward, start=other, time=9, warm_up=2),
        "ratio": rt.bias(chain, reward, state=home, cycles=4),
        "discounted": rt.discounted(chain, reward, state=home, discount_rate=0.25),
        "permuted": rt.estimator_variance(chain, reward, quantity="sigma2", state=home, using=[home, other]),
    }
    values = {}
    for name, result in calls.items():
        numbers = {(name, key): value for key, value in vars(result).items() if isinstance(value, float)}
        assert numbers, name
        values |= numbers
    return values


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_results_do_not_depend_on_the_order_or_the_names_of_the_states(kind, seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(4, 7))
    weights = random.integers(1, 9, (size, size)) * (random.random((size, size)) < 0.5)
    weights += np.roll(np.eye(size, dtype=int), 1, axis=1)  # A ring through all states makes the chain irreducible.
    if kind == "ctmc":
        np.fill_diagonal(weights, 0)
    rates = random.integers(-3, 9, size)
    impulses = random.integers(-2, 4, (size, size)) * (weights > 0) * (seed % 2)

    expected = results(kind, weights, rates, impulses, list(range(size)), np.arange(size))
    other_numbers = (10 * random.permutation(size) - 20).tolist()
    for labels in (list(range(size)), other_numbers, NAMES[:size]):
        found = results(kind, weights, rates, impulses, labels, random.permutation(size))
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)
