"""Heidelberger's modified chain (1978), which has the same mean and shorter cycles."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, graph_of, recurrent_graph
from regentheory.chains.holding import Holding, constant
from regentheory.chains.numbers import MOST_EXACT_STATES, Array, Number, exactly, floats, given_number, objects
from regentheory.chains.states import Label
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, notify
from regentheory.exact.long_run.stopping_rules import BlockSizes, Sums, stopping_rule
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.arithmetic.rounded import Floats
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors
from regentheory.numerics.passages.return_state import return_node
from regentheory.numerics.solvers.system import Unsolved
from regentheory.output.results import HIDDEN, LABEL, ExactResult, carrying_reading
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike, StateLike

_BEFORE, _AFTER = "the chain's variance", "the modified chain's variance"


@dataclass(frozen=True, kw_only=True)
class Modified(ExactResult):
    """Heidelberger's modified chain, and the variance that it saves.

    Attributes
    ----------
    state
        The return state.
    R2
        The variance of the estimate of r from the modified chain, over that from as many plain steps.
    R
        The root of `R2`, which is the ratio of the intervals' widths.
    chain
        The modified chain, a semi-Markov process with constant holding times.
    reward
        The reward on `chain` that has the same mean.
    """

    state: Label = field(metadata=LABEL)
    R2: Number
    R: Number
    chain: Chain = field(metadata=HIDDEN, repr=False, compare=False)
    reward: RewardArrays = field(metadata=HIDDEN, repr=False, compare=False)


@carrying_reading
def modify(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    state: StateLike | None = None,
    steps: int | None = None,
    blocks: BlockSizes | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Modified:
    """The chain that takes several steps at once, or leaves a block in one. This is ``regen modify``.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    state
        The return state; by default the one with the shortest cycles.
    steps
        How many steps to take at once.
    blocks
        In place of `steps`, the sizes of consecutive blocks of states. A step ends on leaving its block.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    Modified
        The modified chain, its reward, and the variance ratio R².

    Notes
    -----
    These are examples 3.1 and 3.2 of Heidelberger (1978). No step passes the return state. The plain chain is taken
    with mean holding times.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.modify(chain, "x", state=0, steps=2, arithmetic="rational").R2
    Fraction(2, 3)
    """
    precision = Precision(arithmetic, digits)
    plan = _Plan(enumerated(model, "The modified chain"), reward, state, steps, blocks)
    built: list[tuple[Chain, RewardArrays]] = []

    def build(process: Process) -> tuple[Graph, Sums]:
        chain, earned, sums = plan.build(process)
        built[:] = [(chain, earned)]
        try:
            graph = recurrent_graph(chain)
            graph.node(plan.state)
        except InputError:
            raise Unsolved("a move underflowed") from None
        return graph, sums

    def compute(numbers: Arithmetic) -> Values:
        whole = Process(plan.whole, numbers)
        plain = Equilibrium(Process(plan.recurrent, numbers))
        graph, sums = numbers.once("modified", lambda: build(whole))
        step = plain.process.moment([plain.centred(plan.earned)], [1])
        centred = whole.ones * 0
        centred[plan.recurrent.state_of] = plain.process.forward(step)
        # Centring comes first, so that a large constant in the reward costs no digits.
        faster = Equilibrium(Process(graph, numbers))
        return {_BEFORE: _per_step(plain, step), _AFTER: _per_step(faster, sums(whole, centred)[graph.state_of])}

    edges = len(plan.whole.indices)
    effort = 0.5 * (plan.rule.moves / edges + plan.rule.work / (100 * edges))
    problem = Problem(plan.whole, [plan.earned], effort, degree=getattr(plan.rule, "count", 1))
    values = evaluate_to_precision(compute, problem, precision, _ratio, remedy="Simulate the modified chain instead")
    chain, earned = built[0]
    if values["arithmetic"] == "float" and chain.weights.dtype == object and chain.holding is not None:
        rounded = floats(chain.weights), floats(np.asarray(chain.holding.scale)), floats(earned.rate)
        if _usable(*rounded):
            chain = replace(chain, weights=rounded[0], holding=replace(chain.holding, scale=rounded[1]))
            earned = RewardArrays(rounded[2])
    return Modified(state=plan.state, chain=chain, reward=earned, **values)


def modified_chain(
    chain: Chain,
    reward: RewardLike | None = None,
    state: StateLike | None = None,
    steps: int | None = None,
    blocks: BlockSizes | None = None,
) -> tuple[Chain, RewardArrays]:
    """The `chain` and `reward` of `modify`, in floats, without the work of R²."""
    plan = _Plan(enumerated(chain, "The modified chain"), reward, state, steps, blocks)
    numbers = Floats("dense")
    try:
        with numbers.context():
            return plan.build(Process(plan.whole, numbers))[:2]
    except Unsolved:
        raise InputError("The modified chain's steps are beyond the range of floats; make them shorter.") from None


class _Plan:
    """A checked request. The `whole` graph's nodes are the chain's states, transient ones included."""

    def __init__(
        self, chain: Chain, reward: RewardLike | None, state: StateLike, steps: int | None, blocks: BlockSizes | None
    ) -> None:
        self.earned = _without_loops(chain, reward_arrays(chain, reward))
        self.recurrent = recurrent_graph(chain)
        if self.recurrent.never_moves:
            raise InputError("The chain ends in a state that it never leaves, so it has no cycles to shorten.")
        self.whole = self.recurrent if len(self.recurrent) == len(chain) else graph_of(chain, ())
        self.state = self.recurrent.label(return_node(self.recurrent, state))
        self.rule = stopping_rule(self.whole, self.whole.node(self.state), steps, blocks)

    def build(self, process: Process) -> tuple[Chain, RewardArrays, Sums]:
        """The modified chain and its reward, in given numbers."""
        (indptr, indices, weights), sums = self.rule.apply(process)
        durations = sums(process, process.mean(process.time))
        rates = sums(process, process.mean(process.reward_factors(self.earned))) / durations
        present = weights != 0
        indptr = np.concatenate([[0], np.cumsum(present)])[indptr].astype(np.int32)
        weights, durations, rates = (_given(process.arithmetic, part) for part in (weights[present], durations, rates))
        if weights.dtype != object and not _usable(weights, durations, rates):
            raise Unsolved("a step overflowed")
        old = self.whole.chain
        holding = Holding((constant(1),), np.zeros(len(old), dtype=int), scale=durations)
        moves = (indptr, indices[present].astype(np.int32), weights)
        return Chain("semi-markov", old.states, *moves, holding, old.initial, old.sets), RewardArrays(rates), sums


def _usable(weights: Array, durations: Array, rates: Array) -> bool:
    return bool(weights.all() and durations.all() and all(np.isfinite(x).all() for x in (weights, durations, rates)))


def _given(numbers: Arithmetic, values: Array) -> Array:
    if values.dtype != object:
        return values
    if not numbers.exact:
        return objects([Fraction(value) for value in values])
    return objects([given_number(numbers.export(value), "A value of the modified chain") for value in values])


def _without_loops(chain: Chain, earned: RewardArrays) -> RewardArrays:
    """A CTMC's self-loops are no steps, so what they earn on average joins the rate."""
    loops = chain.origins == chain.indices
    if chain.kind != "ctmc" or earned.impulse is None or not loops.any():
        return earned
    convert = exactly if len(chain) <= MOST_EXACT_STATES else floats
    rate = convert(earned.as_written.rate).copy()
    np.add.at(rate, chain.origins[loops], convert(chain.weights[loops]) * convert(earned.impulse[loops]))
    return RewardArrays(rate, np.where(loops, 0, earned.impulse))


def _per_step(equilibrium: Equilibrium, step: Array) -> Signed:
    """EZ²·EN/(Eτ)², where a step earns exactly this centred factor. It does not depend on the return state."""
    process = equilibrium.process
    passages = Passages(equilibrium.stopped, [RewardFactors(None, step)])
    steps = equilibrium.rate_of(process.ones)
    sizes = process.forward(passages.step((2,)))
    return Signed(equilibrium.rate_of(passages.source((2,))) * steps, equilibrium.rate_of(sizes) * steps)


def _ratio(numbers: Arithmetic, values: Values) -> Values:
    if values[_BEFORE] == 0:
        notify("The estimate has no variance to reduce, so R2 and R are undefined.")
        return {"R2": None, "R": None}
    square = values[_AFTER] / values[_BEFORE]
    return {"R2": square, "R": square if square == 0 else numbers.over_root(square, square)}
