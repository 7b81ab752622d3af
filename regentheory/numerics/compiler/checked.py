"""Compile a user's function so that it raises an error wherever machine arithmetic would differ from Python's.

Numba's integers have 64 bits and wrap around, a negative integer power of an integer is 0, `math.log(0)` is −∞, and
a fraction that is stored in an integer array is cut. Code that is compiled here raises `OutsideMachineRange` in each
of those cases, and `IndexError` for an index that is out of bounds. The caller then repeats the work in Python.

Numba has no option for these checks, so this module extends the private class that turns typed code into LLVM code.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

#: No 64-bit integer is as large as this.
INTEGER_LIMIT = 2.0**63

#: LLVM's instruction for each operation that can overflow. It returns the result and a flag.
_WITH_OVERFLOW_FLAG = {
    operator.add: "sadd_with_overflow",
    operator.iadd: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.isub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
    operator.imul: "smul_with_overflow",
}
_POWERS = (operator.pow, operator.ipow, pow)
_LEFT_SHIFTS = (operator.lshift, operator.ilshift)
_RIGHT_SHIFTS = (operator.rshift, operator.irshift)
_ROUNDINGS = (int, round, math.floor, math.ceil, math.trunc)

#: The type of a value, and the value in LLVM.
Operand = tuple[types.Type, Any]


class OutsideMachineRange(ArithmeticError):
    """Compiled code met an operation whose result would not be Python's."""


def compile_checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function for use in other compiled code, into which it is inlined with all of its checks."""
    return numba.njit(boundscheck=True, forceinline=True, pipeline_class=_CheckedCompiler)(function)


def _power_is_inexact(base: int, exponent: int) -> bool:
    return exponent < 0 or abs(float(base) ** exponent) >= INTEGER_LIMIT


def _left_shift_is_inexact(number: int, places: int) -> bool:
    return places < 0 or places > 63 or (number << places) >> places != number


def _right_shift_is_inexact(number: int, places: int) -> bool:
    return places < 0 or places > 63


def _is_not_finite(number: float) -> bool:
    return not math.isfinite(number)


def _is_too_large(number: float) -> bool:
    return not abs(number) < INTEGER_LIMIT


def _is_no_integer(number: float) -> bool:
    return number != np.floor(number) or not abs(number) < INTEGER_LIMIT


def _holds_no_integer(numbers: Any) -> bool:
    values = np.asarray(numbers)
    return bool(np.any(values != np.floor(values)) or np.any(np.abs(values) >= INTEGER_LIMIT))


def _holds(container: types.Type, kind: type) -> bool:
    """Return whether an array, list or tuple has elements of this kind."""
    return isinstance(getattr(container, "dtype", None), kind)


class _CheckedLower(Lower):
    """Emits Numba's usual code for each operation, followed by a check where one is needed."""

    def lower_binop(self, result_type: types.Type, expression: ir.Expr, operation: object) -> Any:
        left = self._operand(expression.lhs)
        right = self._operand(expression.rhs)
        if expression.op == "inplace_binop":
            self._check_store(left[0], right)
        result = super().lower_binop(result_type, expression, operation)
        self._check_arithmetic(operation, left, right, (result_type, result))
        return result

    def lower_call(self, result_type: types.Type, expression: ir.Expr) -> Any:
        result = super().lower_call(result_type, expression)
        callee = self.typeof(expression.func.name)
        function = callee.typing_key if isinstance(callee, types.Function | types.NumberClass) else None
        if function is pow and len(expression.args) == 2:
            base, exponent = map(self._operand, expression.args)
            self._check_arithmetic(pow, base, exponent, (result_type, result))
        elif any(function is rounding for rounding in _ROUNDINGS) and len(expression.args) == 1:
            number = self._operand(expression.args[0])
            if isinstance(number[0], types.Float):
                self._raise_if(_is_too_large, number)
        elif getattr(function, "__module__", None) == "math" and isinstance(result_type, types.Float):
            # Where C's functions return an infinity or a NaN, Python's raise an error.
            self._raise_if(_is_not_finite, (result_type, result))
        return result

    def lower_inst(self, instruction: ir.Stmt) -> Any:
        if isinstance(instruction, ir.SetItem | ir.StaticSetItem):
            self._check_store(self.typeof(instruction.target.name), self._operand(instruction.value))
        return super().lower_inst(instruction)

    def _operand(self, variable: ir.Var) -> Operand:
        return self.typeof(variable.name), self.loadvar(variable.name)

    def _check_arithmetic(self, operation: object, left: Operand, right: Operand, result: Operand) -> None:
        if isinstance(result[0], types.Float) and operation in _POWERS:
            self._raise_if(_is_not_finite, result)
        if result[0] != types.int64:  # Unsigned integers and arrays wrap around in NumPy too.
            return
        if not all(isinstance(kind, types.Integer | types.Boolean) for kind, _ in (left, right)):
            return
        values = [self.context.cast(self.builder, value, kind, types.int64) for kind, value in (left, right)]
        integers = [(types.int64, value) for value in values]
        if operation in _WITH_OVERFLOW_FLAG:
            result_and_flag = getattr(self.builder, _WITH_OVERFLOW_FLAG[operation])(*values)
            self._raise_on(self.builder.extract_value(result_and_flag, 1))
        elif operation in _POWERS:
            self._raise_if(_power_is_inexact, *integers)
        elif operation in _LEFT_SHIFTS:
            self._raise_if(_left_shift_is_inexact, *integers)
        elif operation in _RIGHT_SHIFTS:
            self._raise_if(_right_shift_is_inexact, *integers)

    def _check_store(self, target: types.Type, stored: Operand) -> None:
        if not (isinstance(target, types.Array) and _holds(target, types.Integer)):
            return
        if isinstance(stored[0], types.Float):
            self._raise_if(_is_no_integer, stored)
        elif _holds(stored[0], types.Float):
            self._raise_if(_holds_no_integer, stored)
        elif isinstance(stored[0], types.Tuple):  # Its parts have different types.
            for position, kind in enumerate(stored[0]):
                self._check_store(target, (kind, self.builder.extract_value(stored[1], position)))

    def _raise_if(self, test: Callable[..., bool], *operands: Operand) -> None:
        kinds, values = zip(*operands, strict=True)
        self._raise_on(self.context.compile_internal(self.builder, test, types.boolean(*kinds), values))

    def _raise_on(self, flag: Any) -> None:
        with self.builder.if_then(flag, likely=False):
            self.return_exception(OutsideMachineRange, loc=self.loc)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(NativeLowering):
    _name = "regenkit_checked_lowering"
    lowering_class = _CheckedLower


class _CheckedCompiler(CompilerBase):
    """Numba's usual pipeline, with `_CheckedLowering` in place of its own lowering."""

    def define_pipelines(self) -> list[object]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CheckedLowering if stage is NativeLowering else stage, description)
            for stage, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
