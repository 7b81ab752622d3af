"""Run a formula in the arithmetic asked for, and return only digits that can be trusted.

A rounded computation is rechecked by a run that perturbs every reward, sum and solution by some sixty
roundings, so the gap between the runs overstates the error of the first. While the gap is too
wide, the precision is raised; when that would take too long, the result is refused.
"""

import decimal
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from regentheory.chains.numbers import Number, objects
from regentheory.errors import InputError, listing, notify, one_of, whole_number
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.judging import Evaluation, Signed, Values, judged, merged, plain, rounded
from regentheory.numerics.arithmetic.limits import CHEAP_WORK, MOST_RATIONAL_WORK, MOST_WORK, Problem
from regentheory.numerics.arithmetic.rounded import Decimals, Floats
from regentheory.numerics.arithmetic.watched import WatchedFloats
from regentheory.numerics.solvers.choice import float_methods
from regentheory.numerics.solvers.system import Unsolved

__all__ = ["ARITHMETICS", "Precision", "Signed", "Values", "evaluate_to_precision"]

Computation = Callable[[Arithmetic], Values]
ARITHMETICS = ("float", "rational", "symbolic")
FLOAT_DIGITS = 10  # sought in floats
FEWEST_FLOAT_DIGITS = 8  # accepted where more would be slow
FEWEST_PARTIAL_DIGITS = 5
MOST_STATES_TO_PROVE_ZERO = 200
GUARD_DIGITS = 10  # that a run in decimals has over its recheck, so that every rounding differs
MOST_MOVES_TO_RECHECK_AGAIN = 100_000


@dataclass(frozen=True)
class Precision:
    """The arithmetic that the user asked for."""

    arithmetic: str = "float"
    digits: int | None = None

    def __post_init__(self) -> None:
        one_of("`arithmetic=`", self.arithmetic, ARITHMETICS)
        if self.digits is not None:
            object.__setattr__(self, "digits", whole_number("`digits=`", self.digits))
            if self.arithmetic != "float":
                raise InputError(f"{self.arithmetic} arithmetic is exact; give either `arithmetic=` or `digits=`.")

    def exact(self, problem: Problem) -> Arithmetic:
        """The exact arithmetic of this name."""
        if self.arithmetic == "symbolic":
            from regentheory.numerics.arithmetic.symbolic import Formulas

            return Formulas(problem.symbols)
        from regentheory.numerics.arithmetic.rational import Fractions

        return Fractions()


def evaluate_to_precision(
    compute: Computation,
    problem: Problem,
    precision: Precision,
    derive: Callable[[Arithmetic, Values], Values] | None = None,
    *,
    partial: bool = False,
    remedy: str = 'Choose a state that is visited more often, or ask for less with `only="mean,sigma2"`',
) -> Values:
    """The values of `compute`, ready for users, with their `arithmetic` and trusted `digits`.

    `derive` finishes the checked values by steps that cannot cancel, such as dividing by σ. With
    `partial`, entries of an array without enough trusted digits are NaN, or infinite if they overflow.
    """
    problem.check_size(precision.arithmetic, precision.digits)
    if precision.arithmetic == "float":
        evaluation = _raise_precision(compute, problem, precision, partial, remedy)
        arithmetic = evaluation.arithmetic
        values = evaluation.values
        digits: int | None = int(min(precision.digits or evaluation.digits, evaluation.trimmed))
        for notice in merged(evaluation.notices):
            notify(notice)
    else:
        arithmetic = precision.exact(problem)
        digits = None
        values = {name: plain(value) for name, value in compute(arithmetic).items()}
    if isinstance(arithmetic, Floats) and derive is not None:  # so that the last steps cannot overflow
        arithmetic = Decimals(30)
        values = _mapped(lambda x: Decimal(float(x)), values)
    with arithmetic.context():
        values = values if derive is None else derive(arithmetic, values)
        if digits is None:
            values = _mapped(arithmetic.export, values)
        elif precision.digits is not None:
            values = _mapped(lambda x: rounded(x, digits), values)
        else:
            values = _as_floats(values, digits)
    return values | {"arithmetic": "digits" if precision.digits else precision.arithmetic, "digits": digits}


def _mapped(change: Callable[[Number], Number], values: Values) -> Values:
    def one(value: Number) -> Number:
        if isinstance(value, np.ndarray):
            return objects([one(item) for item in value.tolist()])
        if isinstance(value, tuple):
            return tuple(map(one, value))
        return None if value is None else change(value)

    return {name: one(value) for name, value in values.items()}


def _as_floats(values: Values, digits: int) -> Values:
    """Floats, except that a value beyond their range stays a `Decimal`."""
    beyond = []

    def one(value: Number) -> Number:
        if not isinstance(value, Decimal) or not value.is_finite() or not value or abs(value.adjusted()) < 308:
            return float(value) + 0.0  # Adding 0 turns −0 into 0.
        beyond.append(value)
        return rounded(value, digits)

    result = {}
    names = []
    for name, value in values.items():
        beyond.clear()
        native = isinstance(value, np.ndarray) and value.dtype != object
        result[name] = value if native else _mapped(one, {name: value})[name]
        if beyond:
            names.append(name)
        elif isinstance(value, np.ndarray):
            result[name] = result[name].astype(float, copy=False)
    if names:
        notify(f"Beyond the range of floats, and so given as decimals: {listing(names, 12)}.")
    return result


def _raise_precision(
    compute: Computation, problem: Problem, precision: Precision, partial: bool, remedy: str
) -> Evaluation:
    sought = precision.digits + 3 if precision.digits else FLOAT_DIGITS
    fewest = sought if precision.digits else FEWEST_PARTIAL_DIGITS if partial else FEWEST_FLOAT_DIGITS
    best = None
    failed = ["the result"]
    untried = precision.digits is not None
    for arithmetic in _arithmetics_to_try(problem, precision):
        if isinstance(arithmetic, Decimals):
            if not untried and not problem.affordable(arithmetic.digits, CHEAP_WORK if best else MOST_WORK):
                break
        elif best is not None and not arithmetic.exact:
            continue
        untried = False
        try:
            if arithmetic.exact:
                return _exactly(compute, arithmetic, sought)
            evaluation = judged(arithmetic, *_runs(compute, arithmetic, problem), sought, fewest, partial)
        except Unsolved:
            continue
        if evaluation.digits >= sought and not evaluation.notices and not getattr(arithmetic, "underflowed", False):
            return evaluation
        best, failed = (evaluation, failed) if evaluation.digits >= fewest else (best, evaluation.failed)
    if best is None:
        raise InputError(
            f"Cannot give {listing(failed)} to {precision.digits or fewest} digits: rounding or overflow spoils it, "
            f"and {len(problem.graph)} states are too many for higher precision. {remedy}."
        )
    return best


def _arithmetics_to_try(problem: Problem, precision: Precision) -> Iterator[Arithmetic]:
    if precision.digits is None:
        yield from map(WatchedFloats, float_methods(problem.graph.indptr, problem.graph.indices))
    base = precision.digits or 30
    yield Decimals(base + 20)
    if len(problem.graph) <= MOST_STATES_TO_PROVE_ZERO and problem.rational_work <= MOST_RATIONAL_WORK / 100:
        yield Precision("rational").exact(problem)
    yield from (Decimals(base + extra) for extra in (170, 800, 3200))


def _exactly(compute: Computation, fractions: Arithmetic, sought: int) -> Evaluation:
    from regentheory.numerics.arithmetic.rational import Irrational

    try:
        values = {name: plain(value) for name, value in compute(fractions).items()}
    except Irrational:
        raise Unsolved from None
    decimals = Decimals(sought + 20)
    with decimals.context():
        return Evaluation(decimals, _mapped(decimals.number, values), sought, [], [])


def _runs(compute: Computation, arithmetic: Arithmetic, problem: Problem) -> tuple[Values, list[Values]]:
    """The clean run and its rechecks. After a deep cancellation, one recheck in some hundreds agrees by chance."""
    with arithmetic.context():
        if isinstance(arithmetic, Decimals):
            decimal.getcontext().prec += GUARD_DIGITS
        clean = compute(arithmetic)
        perturbing = arithmetic.rechecking()
    if isinstance(arithmetic, WatchedFloats):
        again = arithmetic.direct and len(problem.graph.indices) * problem.effort <= MOST_MOVES_TO_RECHECK_AGAIN
    else:
        again = isinstance(arithmetic, Decimals) and problem.affordable(arithmetic.digits, CHEAP_WORK / 10)
    with perturbing.context():
        return clean, [compute(perturbing) for _ in range(1 + again)]
