"""The joint central limit theorem for the estimators of r and σ (Glynn and Iglehart 1987, section 3).

A cycle earns Y in time τ. The long-run mean is r = EY/Eτ, and with Z = Y − rτ the time-average variance constant is
σ² = EZ²/Eτ. The limiting covariance of (r̂, σ̂) is the matrix D of the paper's equation (3.2). If r and Eτ are known, it
is the matrix D_μ of equation (3.5). Both need the joint moments of (Z, τ) up to EZ⁴.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, graph_of, note_transients
from regentheory.chains.graphs.reach import closed_classes, sole_class
from regentheory.chains.numbers import Number
from regentheory.chains.outputs import checked_outputs, naming_output
from regentheory.chains.states import Label, as_label, parse_label, show_label
from regentheory.chains.step_model import Model, StepModel, enumerated
from regentheory.errors import listing, notify, one_of, recorded
from regentheory.exact.long_run.outputs import ExactOutputs, covariance_constants
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.absorption import mean_over_classes
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process
from regentheory.numerics.passages.return_state import return_node
from regentheory.numerics.passages.unit_moments import kappa3, unit_moments, variances
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, ExactResult, Section
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, RewardLike, StateLike

Covariance = tuple[tuple[Number, Number], tuple[Number, Number]]
# The powers (a, b) of each cycle moment E[Z^a τ^b] that the result shows.
_MOMENTS = {"E_tau2": (0, 2), "E_Z2": (2, 0), "E_Ztau": (1, 1), "E_Z3": (3, 0), "E_Z2tau": (2, 1), "E_Z4": (4, 0)}
# The (2,2) entries of D and of D_μ, and their difference.
_VARIANCES = ("d22", "d_mu22", "penalty")
# The values that are the same for every return state.
_STATE_FREE = ("mean", "sigma2", "kappa3")
# Digits are checked before a value is multiplied by Eτ, which may overflow, or divided by σ², which may be 0. These are
# the names of the values as they are checked, and as a notice about their digits shows them.
_CHECKED_AS = {name: f"{name}/E_tau" for name in _MOMENTS} | {name: f"4·sigma2·{name}" for name in _VARIANCES}
# All the values that `only=` may name.
KEYS = (*_STATE_FREE, "E_tau", *_MOMENTS, "D", "D_mu", "penalty")


class Limits(NamedTuple):
    """The limiting covariance of (r̂, σ̂²). Unlike D, it needs no square root and no division by σ²."""

    sigma2: Number  # The limiting variance of r̂, which is d11.
    covariance: Number  # The limiting covariance of r̂ and σ̂², which is 2σ·d12.
    variance: Number  # The limiting variance of σ̂², which is 4σ²·d22.
    known_covariance: Number  # The `covariance` if the means are known.
    known_variance: Number  # The `variance` if the means are known.


@dataclass(frozen=True, kw_only=True)
class JointCLT(ExactResult):
    """The long-run values of a reward and the moments of its cycles. A value is None if undefined or not asked for.

    Attributes
    ----------
    state
        The return state.
    mean, sigma2, kappa3
        The long-run mean r, the variance constant σ², and the third cumulant κ₃ per unit time.
    E_tau, E_tau2, E_Z2, E_Ztau, E_Z3, E_Z2tau, E_Z4
        The moments of a cycle, with Z = Y − rτ: Eτ, Eτ², EZ², E[Zτ], EZ³, E[Z²τ] and EZ⁴.
    D
        The limiting covariance of √t (r̂ − r, σ̂ − σ).
    D_mu
        The limiting covariance if r and Eτ are known.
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

    def _sections(self) -> tuple[Section, ...]:
        answer = {"mean": "long-run mean", "sigma2": "variance constant"}
        cycles = {
            "state": "return state",
            "E_tau": "mean length of a cycle",
            "E_tau2": "mean squared length",
            "E_Z2": "mean squared centred reward",
            **dict.fromkeys(("E_Ztau", "E_Z3", "E_Z2tau", "E_Z4"), ""),
            "kappa3": "third cumulant per unit time",
        }
        covariances = {
            "D": "covariance of estimated mean and sigma",
            "D_mu": "covariance if the means are known",
            "penalty": "cost of estimating the means",
        }
        return answer, cycles, covariances


@with_provenance
def joint_clt(
    model: Model,
    reward: RewardLike | None = None,
    *,
    outputs: Mapping[str, RewardLike] | None = None,
    state: StateLike | None = None,
    only: str | Iterable[str] | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> JointCLT | Any:  # With `outputs`, this is an `ExactOutputs`.
    """The joint central limit theorem for the estimators of r and σ. This is ``regen exact``.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    outputs
        Several rewards by name, in place of `reward`.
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
    ExactOutputs
        With `outputs`: those values for each of them, and their covariance constants.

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
    if outputs is None:
        return _of_reward(model, reward, state, wanted, precision)
    return _of_outputs(model, checked_outputs(outputs, reward), state, wanted, precision)


def _of_outputs(
    model: Model,
    rewards: Mapping[str, RewardLike],
    state: StateLike | None,
    wanted: tuple[str, ...],
    precision: Precision,
) -> ExactOutputs:
    """Return the values of each output, and their covariance constants unless only the means are wanted."""
    chain = enumerated(model, "The covariance of several outputs")
    results = {}
    with recorded([]):  # A notice about the chain is the same for every output, so it is given once.
        earned = []
        for name, reward in rewards.items():
            with naming_output(name):
                earned.append(reward_arrays(chain, reward))
                results[name] = _of_reward(chain, earned[-1], state, wanted, precision)
        if wanted == ("mean",):
            return ExactOutputs.of(results, None)
        return ExactOutputs.of(results, covariance_constants(chain, earned, state, precision))


def _of_reward(
    model: Model, reward: RewardLike | None, state: StateLike | None, wanted: tuple[str, ...], precision: Precision
) -> JointCLT:
    """Return the `wanted` values for one reward."""
    long_run_suffices = wanted == KEYS or set(wanted) <= {"mean", "sigma2"}
    if isinstance(model, StepModel) and model.long_run is not None and long_run_suffices:
        if wanted == KEYS:
            notify("This model's states are not listed, so only its mean and sigma2 are known exactly.")
        return _from_closed_form(model, model.long_run(reward, precision), state, wanted)

    chain = enumerated(model, "This result")
    earned = reward_arrays(chain, reward)
    classes = closed_classes(chain)
    if len(classes) > 1 and state is not None:
        return _from_state(chain, earned, chain.states.index(state), wanted, precision)
    graph = graph_of(chain, [earned], sole_class(chain, classes))
    note_transients(graph)
    return _on_class(graph, earned, state, wanted, precision)


def _from_closed_form(model: StepModel, values: Values, state: StateLike | None, wanted: tuple[str, ...]) -> JointCLT:
    """Build the result from the `values` that a model with no list of states gives by its own formulas."""
    if state is None:
        label = model.start
    elif isinstance(state, str):
        label = parse_label(state)
    else:
        label = as_label(state)
    kept = {key: value for key, value in values.items() if key in wanted or key not in KEYS}
    return JointCLT(state=label, only=wanted, **kept)


def _from_state(
    chain: Chain, earned: RewardArrays, start: int, wanted: tuple[str, ...], precision: Precision
) -> JointCLT:
    """Return the values for a chain with several closed classes, on a path from `start`."""
    classes = closed_classes(chain, start)
    label = chain.states[start]
    shown = listing(f"{{{chain.states.show(members)}}}" for members in classes)
    if len(classes) > 1:
        notify(
            f"From state {show_label(label)} the chain ends in one of {len(classes)} closed classes, {shown}. The "
            "mean weights each class by its probability. A single run does not converge to that mean, so sigma2 and "
            "the other values are undefined."
        )
        values = mean_over_classes(chain, earned, start, classes, precision)
        if "mean" not in wanted:
            del values["mean"]
        return JointCLT(state=label, only=wanted, **values)
    graph = graph_of(chain, [earned], sole_class(chain, classes))
    notify(
        f"The chain has several closed classes. The values are for {shown}, the class in which it ends when it starts "
        f"from {show_label(label)}."
    )
    if start in classes[0]:
        return _on_class(graph, earned, label, wanted, precision)
    notify(f"State {show_label(label)} is transient, so it has no cycles, and their moments are undefined.")
    result = _on_class(graph, earned, None, tuple(key for key in wanted if key in _STATE_FREE), precision)
    return replace(result, state=label, only=wanted)


def _on_class(
    graph: Graph, earned: RewardArrays, state: StateLike | None, wanted: tuple[str, ...], precision: Precision
) -> JointCLT:
    """Return the values for the graph of one closed class."""
    needs_cycles = not set(wanted) <= set(_STATE_FREE)
    problem = Problem(graph, [earned], effort=1 if needs_cycles else 0.5)
    problem.check_size(precision.arithmetic, precision.digits)
    # In floats the default return state comes from the first run below, which saves a separate solve.
    node = None
    if state is not None or precision.arithmetic != "float":
        node = return_node(graph, state)

    def compute(numbers: Arithmetic) -> Values:
        nonlocal node
        equilibrium = Equilibrium(Process(graph, numbers), 0 if node is None else node)
        if node is None:
            node = equilibrium.likeliest()
        values: Values = {"mean": equilibrium.mean(earned)} if "mean" in wanted else {}
        if wanted == ("mean",):
            return values
        cycles = equilibrium.cycles(earned)
        values["sigma2"] = equilibrium.sigma2(cycles)
        if needs_cycles or "kappa3" in wanted:
            scale = None if numbers.exact else equilibrium.rate_of(np.abs(cycles.source((3, 0))))
            values["kappa3"] = Signed(kappa3(equilibrium, cycles), scale)
        if needs_cycles and not graph.never_moves:
            values |= _cycle_values(equilibrium, cycles, node, values["sigma2"].scale)
        return values

    values = evaluate_to_precision(compute, problem, precision, partial(_derive, wanted))
    assert node is not None
    return JointCLT(state=graph.label(node), only=wanted, **values)


def _cycle_values(equilibrium: Equilibrium, cycles: Passages, node: int, sigma2_scale: Number) -> Values:
    """Return Eτ at `node`, and the other values that depend on the return state under the names in `_CHECKED_AS`."""
    nodes = np.array([node])
    numbers = equilibrium.arithmetic
    per_time = unit_moments(equilibrium, cycles, nodes)
    frequency = equilibrium.frequency[nodes]
    # EZ²/Eτ is σ², which the caller has already.
    values: Values = {name: per_time[powers][0] for name, powers in _MOMENTS.items() if name != "E_Z2"}
    values |= {name: value[0] for name, value in zip(_VARIANCES, variances(per_time, frequency), strict=True)}

    scale_is_nan = sigma2_scale != sigma2_scale  # This test works for floats and for decimals.
    if not numbers.exact and not scale_is_nan:
        # Each value but Eτ² may cancel to 0. The Cauchy-Schwarz inequality gives the scales of the mixed moments.
        z2 = abs(per_time[2, 0][0]) + sigma2_scale
        tau2 = abs(per_time[0, 2][0])
        z4 = abs(per_time[4, 0][0]) + z2 * z2 * tau2
        squared_scales = {"E_Ztau": z2 * tau2, "E_Z3": z2 * z4, "E_Z2tau": z4 * tau2}
        scales = {name: numbers.over_root(x, x) if x else x for name, x in squared_scales.items()}
        values |= {name: Signed(value, scales.get(name, z4)) for name, value in values.items() if name != "E_tau2"}
    return {_CHECKED_AS[name]: value for name, value in values.items()} | {"E_tau": 1 / frequency[0]}


def _derive(wanted: tuple[str, ...], numbers: Arithmetic, values: Values) -> Values:
    """Turn the checked values into those that users see. Only the `wanted` ones are kept, or can cause a notice."""
    result = {name: values[name] for name in _STATE_FREE if name in values}
    if "E_tau" in values:
        mean_length = values["E_tau"]
        for name in _MOMENTS:
            per_time = values["sigma2"] if name == "E_Z2" else values[_CHECKED_AS[name]]
            result[name] = per_time * mean_length
        result["E_tau"] = mean_length
        if {"D", "D_mu", "penalty"} & set(wanted):
            limits = Limits(
                sigma2=values["sigma2"],
                covariance=values["kappa3"],  # So d12 = κ₃/(2σ), which is the same for every return state.
                variance=values[_CHECKED_AS["d22"]],
                known_covariance=values[_CHECKED_AS["E_Z3"]],
                known_variance=values[_CHECKED_AS["d_mu22"]],
            )
            result |= covariances(numbers, limits, values[_CHECKED_AS["penalty"]])
    return {name: value for name, value in result.items() if name in wanted}


def covariances(numbers: Arithmetic, limits: Limits, penalty: Number) -> Values:
    """Convert the `limits` and the `penalty` of σ̂² into D, D_μ and the penalty of σ̂, by the delta method."""
    sigma2 = limits.sigma2
    if sigma2 == 0:
        notify("sigma2 is 0, so the entries of D and D_mu that divide by it, and the penalty, are undefined.")
        return dict.fromkeys(("D", "D_mu"), ((sigma2, None), (None, None)))

    def matrix(covariance: Number, variance: Number) -> Covariance:
        d12 = numbers.over_root(covariance / 2, sigma2)
        d22 = variance / (4 * sigma2)
        return ((sigma2, d12), (d12, d22))

    return {
        "penalty": penalty / (4 * sigma2),
        "D": matrix(limits.covariance, limits.variance),
        "D_mu": matrix(limits.known_covariance, limits.known_variance),
    }
