"""The joint central limit theorem for (r̂, σ̂): Glynn and Iglehart 1987, section 3."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, graph_of, note_transients
from regentheory.chains.graphs.reach import closed_classes, sole_class
from regentheory.chains.numbers import Number
from regentheory.chains.states import Label, as_label, parse_label, show_label
from regentheory.chains.step_model import Model, StepModel, enumerated
from regentheory.errors import listing, notify, one_of
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.absorption import mean_over_classes
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process
from regentheory.numerics.passages.return_state import return_node
from regentheory.numerics.passages.unit_moments import kappa3, unit_moments, variances
from regentheory.output.results import HIDDEN, LABEL, ExactResult, carrying_reading
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike, StateLike

Covariance = tuple[tuple[Number, Number], tuple[Number, Number]]
_MOMENTS = {"E_tau2": (0, 2), "E_Z2": (2, 0), "E_Ztau": (1, 1), "E_Z3": (3, 0), "E_Z2tau": (2, 1), "E_Z4": (4, 0)}
_VARIANCES = ("d22", "d_mu22", "penalty")
_STATE_FREE = ("mean", "sigma2", "kappa3")
# The digits of each value are checked on this multiple of it, which a notice then names.
_CHECKED_AS = {name: f"{name}/E_tau" for name in _MOMENTS} | {name: f"4·sigma2·{name}" for name in _VARIANCES}
KEYS = (*_STATE_FREE, "E_tau", *_MOMENTS, "D", "D_mu", "penalty")


class Limits(NamedTuple):
    """σ², and the limiting covariances of (estimate, σ̂²): 2σ·d12 and 4σ²·d22, then the same with known means."""

    sigma2: Number
    mixed: Number
    spread: Number
    known_mixed: Number
    known_spread: Number


@dataclass(frozen=True, kw_only=True)
class JointCLT(ExactResult):
    """The long run of a reward, and its cycles, with Z = Y − rτ. A value is None if undefined or not asked for.

    Attributes
    ----------
    state
        The return state.
    mean, sigma2, kappa3
        The long-run mean r, the variance constant σ², and the third cumulant κ₃ per unit time.
    E_tau, E_tau2, E_Z2, E_Ztau, E_Z3, E_Z2tau, E_Z4
        The moments of a cycle: Eτ, Eτ², EZ², E[Zτ], EZ³, E[Z²τ] and EZ⁴.
    D
        The limiting covariance of √t (r̂ − r, σ̂ − σ).
    D_mu
        The same if r and Eτ are known.
    penalty
        The (2,2) entry of `D` less that of `D_mu`.
    """

    state: Label = field(metadata=LABEL)
    mean: Number = None
    sigma2: Number = None
    kappa3: Number = None
    E_tau: Number = None
    E_tau2: Number = None
    E_Z2: Number = None
    E_Ztau: Number = None
    E_Z3: Number = None
    E_Z2tau: Number = None
    E_Z4: Number = None
    D: Covariance | None = None
    D_mu: Covariance | None = None
    penalty: Number = None
    only: tuple[str, ...] = field(default=KEYS, metadata=HIDDEN, repr=False)

    def _has(self, name: str) -> bool:
        return name in self.only or name not in KEYS


@carrying_reading
def joint_clt(
    model: Model,
    reward: RewardLike | None = None,
    *,
    state: StateLike | None = None,
    only: str | Iterable[str] | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> JointCLT:
    """The joint central limit theorem for the estimators of r and σ. This is ``regen exact``.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    state
        The return state; by default the one with the shortest cycles. In a chain with several closed classes, the
        start: the values are those of the class that it leads to or, if it leads to several, the mean alone.
    only
        The values to compute. ``"mean,sigma2"`` skips the rest, and suits a chain of millions of states.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    JointCLT
        r, σ², κ₃, the cycle moments, D, D_μ and the penalty.

    Notes
    -----
    With Y the reward of a cycle and τ its length, r = EY/Eτ, Z = Y − rτ and σ² = EZ²/Eτ. D and D_μ are those of Glynn
    and Iglehart (1987), section 3, equations (3.2) and (3.5).

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> result = rt.joint_clt(chain, "x", state=0, arithmetic="rational")
    >>> result.mean, result.sigma2
    (Fraction(4, 5), Fraction(34, 125))
    """
    precision = Precision(arithmetic, digits)
    keys = only.split(",") if isinstance(only, str) else only
    wanted = KEYS if keys is None else tuple(key.strip() for key in keys)
    for key in wanted:
        one_of("`only=`", key, KEYS)
    long_run_suffices = only is None or set(wanted) <= {"mean", "sigma2"}
    if isinstance(model, StepModel) and model.long_run is not None and long_run_suffices:
        if only is None:
            notify("This model is not enumerated, so only its mean and sigma2 are known exactly.")
        values = model.long_run(reward, precision)
        label = model.start if state is None else parse_label(state) if isinstance(state, str) else as_label(state)
        return JointCLT(state=label, only=wanted, **{k: v for k, v in values.items() if k in wanted or k not in KEYS})
    chain = enumerated(model, "This result")
    earned = reward_arrays(chain, reward)
    classes = closed_classes(chain)
    if len(classes) > 1 and state is not None:
        return _from_state(chain, earned, chain.states.index(state), wanted, precision)
    graph = graph_of(chain, [earned], sole_class(chain, classes))
    note_transients(graph)
    return _on_class(graph, earned, state, wanted, precision)


def _from_state(
    chain: Chain, earned: RewardArrays, start: int, wanted: tuple[str, ...], precision: Precision
) -> JointCLT:
    """What a chain with several closed classes does from one state."""
    classes = closed_classes(chain, start)
    label = chain.states[start]
    shown = listing(f"{{{chain.states.show(members)}}}" for members in classes)
    if len(classes) > 1:
        notify(
            f"From state {show_label(label)} the chain ends in one of {len(classes)} closed classes, {shown}. The mean "
            "weights each by its probability. No one run tends to it, so sigma2 and the other values are undefined."
        )
        values = mean_over_classes(chain, earned, start, classes, precision)
        if "mean" not in wanted:
            del values["mean"]
        return JointCLT(state=label, only=wanted, **values)
    graph = graph_of(chain, [earned], sole_class(chain, classes))
    notify(f"The chain has several closed classes. The values are for {shown}, where it ends from {show_label(label)}.")
    if start in classes[0]:
        return _on_class(graph, earned, label, wanted, precision)
    notify(f"State {show_label(label)} is transient, so it has no cycles, and their moments are undefined.")
    result = _on_class(graph, earned, None, tuple(key for key in wanted if key in _STATE_FREE), precision)
    return replace(result, state=label, only=wanted)


def _on_class(
    graph: Graph, earned: RewardArrays, state: StateLike | None, wanted: tuple[str, ...], precision: Precision
) -> JointCLT:
    """The values on the graph of one closed class."""
    cyclic = not set(wanted) <= set(_STATE_FREE)
    problem = Problem(graph, [earned], effort=1 if cyclic else 0.5)
    problem.check_size(precision.arithmetic, precision.digits)
    exact = precision.arithmetic != "float"
    chosen = [return_node(graph, state)] if state is not None or exact else []

    def compute(numbers: Arithmetic) -> Values:
        equilibrium = Equilibrium(Process(graph, numbers), *chosen)
        if not chosen:
            chosen.append(equilibrium.likeliest())
        values: Values = {"mean": equilibrium.mean(earned)} if "mean" in wanted else {}
        if wanted == ("mean",):
            return values
        cycles = equilibrium.cycles(earned)
        values["sigma2"] = equilibrium.sigma2(cycles)
        if cyclic or "kappa3" in wanted:
            scale = None if numbers.exact else equilibrium.rate_of(np.abs(cycles.source((3, 0))))
            values["kappa3"] = Signed(kappa3(equilibrium, cycles), scale)
        if cyclic and not graph.never_moves:
            values |= _cycle_values(equilibrium, cycles, chosen[0], values["sigma2"].scale)
        return values

    values = evaluate_to_precision(compute, problem, precision, partial(_derive, wanted))
    return JointCLT(state=graph.label(chosen[0]), only=wanted, **values)


def _cycle_values(equilibrium: Equilibrium, cycles: Passages, node: int, step_variance: Number) -> Values:
    """The moments per unit time, and the three variances before they are divided by 4σ²."""
    nodes = np.array([node])
    numbers = equilibrium.arithmetic
    unit = unit_moments(equilibrium, cycles, nodes)
    frequency = equilibrium.frequency[nodes]
    values: Values = {name: unit[powers][0] for name, powers in _MOMENTS.items() if name != "E_Z2"}
    values |= {name: value[0] for name, value in zip(_VARIANCES, variances(unit, frequency), strict=True)}
    if not numbers.exact and step_variance == step_variance:
        # Each may cancel to nothing, against sizes that Cauchy and Schwarz give.
        second = abs(unit[2, 0][0]) + step_variance
        length = abs(unit[0, 2][0])
        fourth = abs(unit[4, 0][0]) + second * second * length
        root = lambda square: numbers.over_root(square, square) if square else square  # noqa: E731
        scales = {"E_Ztau": root(second * length), "E_Z3": root(second * fourth), "E_Z2tau": root(fourth * length)}
        values |= {name: Signed(value, scales.get(name, fourth)) for name, value in values.items() if name != "E_tau2"}
    return {_CHECKED_AS[name]: value for name, value in values.items()} | {"E_tau": 1 / frequency[0]}


def _derive(wanted: tuple[str, ...], numbers: Arithmetic, values: Values) -> Values:
    """The `wanted` values alone, so that no notice speaks of the others."""
    result = {name: values[name] for name in _STATE_FREE if name in values}
    if "E_tau" in values:
        sigma2 = values["sigma2"]
        length = values["E_tau"]
        result |= {name: values.get(_CHECKED_AS[name], sigma2) * length for name in _MOMENTS} | {"E_tau": length}
        if {"D", "D_mu", "penalty"} & set(wanted):
            parts = (values[_CHECKED_AS.get(name, name)] for name in ("sigma2", "kappa3", "d22", "E_Z3", "d_mu22"))
            result |= covariances(numbers, Limits(*parts), values[_CHECKED_AS["penalty"]])
    return {name: value for name, value in result.items() if name in wanted}


def covariances(numbers: Arithmetic, limits: Limits, penalty: Number) -> Values:
    """D, D_μ and the penalty, from those of σ̂² in place of σ̂."""
    sigma2, mixed, spread, known_mixed, known_spread = limits
    if sigma2 == 0:
        notify("sigma2 is 0, so the entries of D and D_mu that divide by it, and the penalty, are undefined.")
        return dict.fromkeys(("D", "D_mu"), ((sigma2, None), (None, None)))
    result: Values = {"penalty": penalty / (4 * sigma2)}
    for name, third, fourth in (("D", mixed, spread), ("D_mu", known_mixed, known_spread)):
        corner = numbers.over_root(third / 2, sigma2)
        result[name] = ((sigma2, corner), (corner, fourth / (4 * sigma2)))
    return result
