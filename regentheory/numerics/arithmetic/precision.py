"""Run a formula in the arithmetic that was asked for, and return only digits that can be trusted.

A rounded computation is run at least twice. The first run gives the values. In a *recheck*, every reward, sum and
solution is perturbed by about sixty roundings, so the gap between the runs overstates the error of the first. While
that gap is too wide, the precision is raised. When that would take too long, the result is refused.
"""

import decimal
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from regentheory.chains.numbers import Number, objects
from regentheory.errors import InputError, listing, notify, one_of, whole_number
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.judging import Evaluation, Signed, Values, judged, notices, plain, rounded
from regentheory.numerics.arithmetic.limits import CHEAP_WORK, MOST_RATIONAL_WORK, MOST_WORK, Problem
from regentheory.numerics.arithmetic.rounded import Decimals, Floats
from regentheory.numerics.arithmetic.watched import WatchedFloats
from regentheory.numerics.solvers.choice import float_methods
from regentheory.numerics.solvers.system import Unsolved

__all__ = ["ARITHMETICS", "Precision", "Signed", "Values", "evaluate_to_precision"]

Computation = Callable[[Arithmetic], Values]
ARITHMETICS = ("float", "rational", "symbolic")
# The number of digits that a result in floats should have.
FLOAT_DIGITS = 10
# The number of digits that is accepted in floats where more would be slow.
FEWEST_FLOAT_DIGITS = 8
# The number of digits that an entry needs to be kept in a partial result, such as a ranking of all states.
FEWEST_PARTIAL_DIGITS = 5
# Only fractions can show that a value is exactly 0. They are tried on chains up to this size.
MOST_STATES_TO_PROVE_ZERO = 200
# A run in decimals has this many more digits than its recheck, so that every rounding differs between the two.
GUARD_DIGITS = 10
# A run in floats gets a second recheck if the chain's moves times the problem's effort are at most this.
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
                raise InputError(
                    f"`digits=` does not apply to {self.arithmetic} arithmetic, which is exact. Give either "
                    "`arithmetic=` or `digits=`."
                )

    def exact(self, problem: Problem) -> Arithmetic:
        """Return the exact arithmetic that was asked for: formulas or fractions."""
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
    """Return the values of `compute` as users get them, with the keys `arithmetic` and `digits` added.

    `compute` may be called many times, in several arithmetics. It returns a `Signed` for any value that may cancel.
    `derive` then finishes the checked values by steps that cannot cancel, such as dividing by σ.

    With `partial`, an entry of an array that lacks enough trusted digits becomes NaN, or infinity if it overflowed.
    Otherwise the whole result is refused, with a message that ends in `remedy`.
    """
    problem.check_size(precision.arithmetic, precision.digits)
    if precision.arithmetic == "float":
        evaluation = _raise_precision(compute, problem, precision, partial, remedy)
        arithmetic = evaluation.arithmetic
        values = evaluation.values
        digits: int | None = int(min(precision.digits or evaluation.digits, evaluation.trimmed))
        for notice in notices(evaluation.caveats):
            notify(notice)
    else:
        arithmetic = precision.exact(problem)
        digits = None
        values = {name: plain(value) for name, value in compute(arithmetic).items()}
    if isinstance(arithmetic, Floats) and derive is not None:  # In decimals, the last steps cannot overflow.
        arithmetic = Decimals(30)
        values = _mapped(lambda x: Decimal(float(x)), values)
    with arithmetic.context():
        if derive is not None:
            values = derive(arithmetic, values)
        if digits is None:
            values = _mapped(arithmetic.export, values)
        elif precision.digits is not None:
            values = _mapped(lambda x: rounded(x, digits), values)
        else:
            values = _as_floats(values, digits)
    return values | {"arithmetic": "digits" if precision.digits else precision.arithmetic, "digits": digits}


def _mapped(change: Callable[[Number], Number], values: Values) -> Values:
    """Apply `change` to every number in the values."""
    return {name: _changed(change, value) for name, value in values.items()}


def _changed(change: Callable[[Number], Number], value: Number) -> Number:
    """Apply `change` to a number, or to each number in an array or a nested tuple. None stays None."""
    if isinstance(value, np.ndarray):
        return objects([_changed(change, item) for item in value.tolist()])
    if isinstance(value, tuple):
        return tuple(_changed(change, item) for item in value)
    return None if value is None else change(value)


def _as_floats(values: Values, digits: int) -> Values:
    """Convert the values to floats. A number beyond the range of floats stays a `Decimal`, with a notice."""
    beyond_range = []

    def as_float(value: Number) -> Number:
        if isinstance(value, Decimal) and value.is_finite() and value != 0 and abs(value.adjusted()) >= 308:
            beyond_range.append(value)
            return rounded(value, digits)
        return float(value) + 0.0  # Adding 0 turns −0 into 0.

    result = {}
    names_beyond_range = []
    for name, value in values.items():
        beyond_range.clear()
        is_float_array = isinstance(value, np.ndarray) and value.dtype != object
        result[name] = value if is_float_array else _changed(as_float, value)
        if beyond_range:
            names_beyond_range.append(name)
        elif isinstance(value, np.ndarray):
            result[name] = result[name].astype(float, copy=False)
    if names_beyond_range:
        notify(
            "These values are beyond the range of floats, so they are given as decimals: "
            f"{listing(names_beyond_range, 12)}."
        )
    return result


def _raise_precision(
    compute: Computation, problem: Problem, precision: Precision, partial: bool, remedy: str
) -> Evaluation:
    """Try ever longer arithmetics until one gives the digits that are sought, or the next would cost too much.

    In the second case, return the last evaluation that had the fewest acceptable digits, or refuse if none had.
    """
    if precision.digits:
        sought = precision.digits + 3
        fewest = sought
    else:
        sought = FLOAT_DIGITS
        fewest = FEWEST_PARTIAL_DIGITS if partial else FEWEST_FLOAT_DIGITS

    best = None
    failed = ["the result"]
    obstacle = "even with thousands of digits"
    for attempt, arithmetic in enumerate(_arithmetics_to_try(problem, precision)):
        if isinstance(arithmetic, Decimals):
            # `check_size` has already allowed the first attempt. With an answer in hand, only cheap work is added.
            budget = CHEAP_WORK if best else MOST_WORK
            if attempt > 0 and not problem.affordable(arithmetic.digits, budget):
                obstacle = f"and higher precision would take too long on {len(problem.graph):,} states"
                break
        elif best is not None and not arithmetic.exact:
            continue  # Another solver in floats is tried only if the earlier ones gave nothing usable.
        try:
            if arithmetic.exact:
                return _in_fractions(compute, arithmetic, sought)
            clean, rechecks = _runs(compute, arithmetic, problem)
            evaluation = judged(arithmetic, clean, rechecks, sought, fewest, partial)
        except Unsolved:
            continue
        underflowed = getattr(arithmetic, "underflowed", False)
        if evaluation.digits >= sought and not evaluation.caveats and not underflowed:
            return evaluation
        if evaluation.digits >= fewest:
            best = evaluation
        else:
            failed = evaluation.failed
    if best is None:
        raise InputError(
            f"Cannot give {listing(failed)} to {precision.digits or fewest} digits: rounding or overflow spoils it, "
            f"{obstacle}. {remedy}."
        )
    return best


def _arithmetics_to_try(problem: Problem, precision: Precision) -> Iterator[Arithmetic]:
    """Yield floats with each suitable solver, short decimals, fractions if they are cheap, and then long decimals."""
    if precision.digits is None:
        for method in float_methods(problem.graph.indptr, problem.graph.indices):
            yield WatchedFloats(method)
    base = precision.digits or 30
    yield Decimals(base + 20)
    if len(problem.graph) <= MOST_STATES_TO_PROVE_ZERO and problem.rational_work <= MOST_RATIONAL_WORK / 100:
        yield Precision("rational").exact(problem)
    for extra in (170, 800, 3200):
        yield Decimals(base + extra)


def _in_fractions(compute: Computation, fractions: Arithmetic, sought: int) -> Evaluation:
    """Compute the values exactly and round them afterwards, so that they need no recheck."""
    from regentheory.numerics.arithmetic.rational import Irrational

    try:
        values = {name: plain(value) for name, value in compute(fractions).items()}
    except Irrational:
        raise Unsolved from None
    decimals = Decimals(sought + 20)
    with decimals.context():
        return Evaluation(decimals, _mapped(decimals.number, values), sought, [], [])


def _runs(compute: Computation, arithmetic: Arithmetic, problem: Problem) -> tuple[Values, list[Values]]:
    """Return the values of the unperturbed run, and those of its rechecks.

    After a deep cancellation, one recheck in some hundreds agrees by chance. So there are two where that is cheap.
    """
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
        return clean, [compute(perturbing) for _ in range(2 if again else 1)]
