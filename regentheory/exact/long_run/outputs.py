"""The time-average covariance constants of several rewards on one chain.

For a reward f with the long-run mean r_f, a cycle earns Z_f = Y_f − r_f τ. The covariance constant of f and g is
E[Z_f Z_g]/Eτ, which is the limit of t times the covariance of their averages over a time t. It is the same for every
return state, and for f = g it is σ².
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, Self

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import graph_of
from regentheory.chains.graphs.reach import closed_classes, sole_class
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process
from regentheory.output.outputs import SeveralOutputs
from regentheory.output.results import ExactResult
from regentheory.typing import StateLike


@dataclass(frozen=True, kw_only=True)
class ExactOutputs(SeveralOutputs, ExactResult):
    """The long-run values of several rewards on one chain, and their covariance constants.

    Attributes
    ----------
    outputs : dict
        The `JointCLT` of each output, by its name.
    covariance : tuple of tuples, or None
        E[Z_f Z_g]/Eτ for each pair of outputs, in the same order. Its diagonal is σ². It is None if only the means
        were asked for, or if a path may end in any of several closed classes.
    """

    @classmethod
    def of(cls, outputs: Mapping[str, ExactResult], covariance: Values | None) -> Self:
        """Join the outputs' results with what `covariance_constants` returned."""
        first = next(iter(outputs.values()))
        values: dict[str, Any] = {"covariance": None, "arithmetic": first.arithmetic, "digits": first.digits}
        return cls(outputs=outputs, **values | (covariance or {}))

    def _has_column(self, key: str) -> bool:
        return key != "state"

    def latex(self) -> str:
        """Give the values of each output, and then the covariance constants, as LaTeX equations.

        Returns
        -------
        str

        Examples
        --------
        >>> import regentheory as rt
        >>> result = rt.joint_clt(rt.models.ehrenfest(4), outputs={"a": "x", "b": "x**2"}, arithmetic="rational")
        >>> "pmatrix" in result.latex()
        True
        """
        from regentheory.output.formula_text import latex_lines
        from regentheory.output.symbols import latex_text

        parts = [f"\\textbf{{{latex_text(name)}}}\n{result.latex()}" for name, result in self.outputs.items()]
        if self.covariance is not None:
            parts.append(latex_lines({"covariance": self.covariance}, self.digits or 10))
        return "\n".join(parts)


def covariance_constants(
    chain: Chain, rewards: Sequence[RewardArrays], state: StateLike | None, precision: Precision
) -> Values | None:
    """Return the `covariance` of these rewards, with its `arithmetic` and `digits`.

    If the chain has several closed classes, the path starts from `state`. The result is None if it may end in several.
    """
    classes = closed_classes(chain)
    if len(classes) > 1 and state is not None:
        classes = closed_classes(chain, chain.states.index(state))
        if len(classes) > 1:
            return None
    graph = graph_of(chain, rewards, sole_class(chain, classes))
    count = len(rewards)
    pairs = list(combinations_with_replacement(range(count), 2))

    def compute(numbers: Arithmetic) -> Values:
        equilibrium = Equilibrium(Process(graph, numbers))
        centred = [equilibrium.centred(reward) for reward in rewards]
        # All the pairs share one factorisation, and one solve for each reward.
        passages = Passages(equilibrium.stopped, centred)
        constants = {}
        for pair in pairs:
            powers = tuple(pair.count(position) for position in range(count))
            constants[pair] = equilibrium.rate_of(passages.source(powers))
        if numbers.exact:
            return {_checked_name(pair): value for pair, value in constants.items()}

        # A constant may cancel to 0. By the Cauchy-Schwarz inequality, its scale is the geometric mean of the scales
        # of its two rewards. Each of those is σ², plus what the steps would give if they were uncorrelated.
        scales = []
        for position, reward in enumerate(centred):
            step_squares = equilibrium.process.forward(equilibrium.process.moment([reward.magnitudes()], [2]))
            scales.append(abs(constants[position, position]) + equilibrium.rate_of(step_squares))
        roots = [numbers.over_root(scale, scale) if scale else scale for scale in scales]
        return {_checked_name((a, b)): Signed(constants[a, b], roots[a] * roots[b]) for a, b in pairs}

    def as_matrix(numbers: Arithmetic, values: Values) -> Values:
        rows = (tuple(values[_checked_name((a, b))] for b in range(count)) for a in range(count))
        return {"covariance": tuple(rows)}

    problem = Problem(graph, rewards, effort=max(0.5, count / 8))
    remedy = 'Ask for the means alone with `only="mean"`'
    return evaluate_to_precision(compute, problem, precision, as_matrix, remedy=remedy)


def _checked_name(pair: tuple[int, ...]) -> str:
    """Return the name of an entry of the matrix, as a notice about its digits shows it."""
    return f"covariance[{min(pair)}][{max(pair)}]"
