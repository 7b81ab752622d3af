"""Heidelberger's modified chain (1978), which has the same long-run mean as the original but fewer steps in a cycle.

One step of the modified chain stands for all the steps of the original up to a stopping time. It earns their expected
reward and lasts their expected time. `stopping_rules` builds the steps, and this module computes the variance ratio
R_S², which the paper defines after equation (2.13).
"""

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
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, ExactResult, Section
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike, StateLike

# The names of the two variances, as a notice or a refusal about their digits shows them.
_BEFORE = "the chain's variance"
_AFTER = "the modified chain's variance"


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

    def _sections(self) -> tuple[Section, ...]:
        answer = {"R2": "variance, relative to plain simulation", "R": "width of the interval, relative to plain"}
        return answer, {"state": "return state"}


@with_provenance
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
    # The result holds the modified chain from the last arithmetic that was tried, which is the most precise.
    built: tuple[Chain, RewardArrays] | None = None

    def build(process: Process) -> tuple[Graph, Sums]:
        nonlocal built
        chain, earned, sums = plan.build(process)
        built = (chain, earned)
        try:
            graph = recurrent_graph(chain)
            graph.node(plan.state)
        except InputError:
            # The return state is recurrent in exact arithmetic, so a move that leads to it has been rounded to 0.
            raise Unsolved("a move underflowed") from None
        return graph, sums

    def compute(numbers: Arithmetic) -> Values:
        whole = Process(plan.whole, numbers)
        original = Equilibrium(Process(plan.recurrent, numbers))
        graph, sums = numbers.once("modified", lambda: build(whole))
        # The reward is centred before it is summed over a modified step, so a large constant in it costs no digits.
        original_step = original.process.moment([original.centred(plan.earned)], [1])
        centred = whole.ones * 0
        centred[plan.recurrent.state_of] = original.process.forward(original_step)
        modified = Equilibrium(Process(graph, numbers))
        before = _variance_per_step(original, original_step)
        modified_step = sums(whole, centred)[graph.state_of]
        return {_BEFORE: before, _AFTER: _variance_per_step(modified, modified_step)}

    edges = len(plan.whole.indices)
    effort = 0.5 * (plan.rule.moves / edges + plan.rule.work / (100 * edges))
    problem = Problem(plan.whole, [plan.earned], effort, degree=getattr(plan.rule, "count", 1))
    values = evaluate_to_precision(compute, problem, precision, _ratio, remedy="Simulate the modified chain instead")
    assert built is not None
    chain, earned = _in_floats(*built) if values["arithmetic"] == "float" else built
    return Modified(state=plan.state, chain=chain, reward=earned, **values)


def _in_floats(chain: Chain, earned: RewardArrays) -> tuple[Chain, RewardArrays]:
    """Round a modified chain that was built in higher precision to floats, unless it is beyond their range."""
    if chain.weights.dtype != object or chain.holding is None:
        return chain, earned
    weights = floats(chain.weights)
    durations = floats(np.asarray(chain.holding.scale))
    rates = floats(earned.rate)
    if not _within_range(weights, durations, rates):
        return chain, earned
    return replace(chain, weights=weights, holding=replace(chain.holding, scale=durations)), RewardArrays(rates)


def modified_chain(
    chain: Chain,
    reward: RewardLike | None = None,
    state: StateLike | None = None,
    steps: int | None = None,
    blocks: BlockSizes | None = None,
) -> tuple[Chain, RewardArrays]:
    """Return the `chain` and the `reward` of `modify` in floats, without the work of computing R²."""
    plan = _Plan(enumerated(chain, "The modified chain"), reward, state, steps, blocks)
    numbers = Floats("dense")
    try:
        with numbers.context():
            return plan.build(Process(plan.whole, numbers))[:2]
    except Unsolved:
        raise InputError(
            "The modified chain's steps are beyond the range of floats. Take fewer steps at once, or use smaller "
            "blocks."
        ) from None


class _Plan:
    """A checked request for a modified chain.

    The nodes of the graph `whole` are all the chain's states, because the user's blocks count the transient ones too.
    The graph `recurrent` has only the closed class.
    """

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
        """Return the modified chain, its reward, and the function that sums a vector over one of its steps."""
        (indptr, indices, weights), sums = self.rule.apply(process)
        # In the paper, the durations are the vector d, and the rewards are the vector h.
        durations = sums(process, process.mean(process.time))
        rewards = sums(process, process.mean(process.reward_factors(self.earned)))
        rates = rewards / durations

        present = weights != 0
        indptr = np.concatenate([[0], np.cumsum(present)])[indptr].astype(np.int32)
        indices = indices[present].astype(np.int32)
        weights = _as_given(process.arithmetic, weights[present])
        durations = _as_given(process.arithmetic, durations)
        rates = _as_given(process.arithmetic, rates)
        if weights.dtype != object and not _within_range(weights, durations, rates):
            raise Unsolved("a step overflowed")

        old = self.whole.chain
        holding = Holding((constant(1),), np.zeros(len(old), dtype=int), scale=durations)
        chain = Chain("semi-markov", old.states, indptr, indices, weights, holding, old.initial, old.sets)
        return chain, RewardArrays(rates), sums


def _within_range(weights: Array, durations: Array, rates: Array) -> bool:
    """Whether no weight or duration has underflowed to 0, and nothing has overflowed."""
    are_finite = all(np.isfinite(values).all() for values in (weights, durations, rates))
    return bool(are_finite and weights.all() and durations.all())


def _as_given(numbers: Arithmetic, values: Array) -> Array:
    """Convert an arithmetic's numbers to the kinds that a `Chain` holds: floats, fractions or SymPy expressions."""
    if values.dtype != object:
        return values
    if not numbers.exact:
        return objects([Fraction(value) for value in values])
    return objects([given_number(numbers.export(value), "A value of the modified chain") for value in values])


def _without_loops(chain: Chain, earned: RewardArrays) -> RewardArrays:
    """Move the mean reward of a CTMC's self-loops into the rate reward, because a self-loop is not a step."""
    loops = chain.origins == chain.indices
    if chain.kind != "ctmc" or earned.impulse is None or not loops.any():
        return earned
    convert = exactly if len(chain) <= MOST_EXACT_STATES else floats
    rate = convert(earned.as_written.rate).copy()
    np.add.at(rate, chain.origins[loops], convert(chain.weights[loops]) * convert(earned.impulse[loops]))
    return RewardArrays(rate, np.where(loops, 0, earned.impulse))


def _variance_per_step(equilibrium: Equilibrium, step: Array) -> Signed:
    """Return the limit of n·Var r̂ over n steps, where each step earns exactly the centred factor `step`.

    With N the number of steps in a cycle, the limit is EZ²·EN/(Eτ)², as in the paper's equations (2.5) and (2.13). It
    does not depend on the return state.
    """
    process = equilibrium.process
    passages = Passages(equilibrium.stopped, [RewardFactors(None, step)])
    steps_per_time = equilibrium.rate_of(process.ones)
    step_squares = process.forward(passages.step((2,)))
    sigma2 = equilibrium.rate_of(passages.source((2,)))
    return Signed(sigma2 * steps_per_time, equilibrium.rate_of(step_squares) * steps_per_time)


def _ratio(numbers: Arithmetic, values: Values) -> Values:
    """Return R² and R from the two checked variances."""
    if values[_BEFORE] == 0:
        notify("The estimate has no variance to reduce, so R2 and R are undefined.")
        return {"R2": None, "R": None}
    square = values[_AFTER] / values[_BEFORE]
    return {"R2": square, "R": square if square == 0 else numbers.over_root(square, square)}
