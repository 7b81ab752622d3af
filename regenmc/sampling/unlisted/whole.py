"""NumPy and Numba both cut a fraction that is stored in an integer array. These two guards raise an error instead."""

from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import overload


class NotWhole(ValueError):
    """A value does not fit an integer array."""


class WholeArray(np.ndarray):
    """The state of a step function that runs as Python."""

    def __setitem__(self, index: Any, value: Any) -> None:
        if not isinstance(value, int | np.integer):
            _check_fit(self, value)
        super().__setitem__(index, value)


def _check_fit(target: Any, value: Any) -> None:
    if target.dtype.kind == "i" and np.any(np.asarray(value, float) % 1):
        raise NotWhole(value)


@overload(_check_fit)
def _compiled_check_fit(target, value):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
    def one(target, value):  # type: ignore[no-untyped-def]
        if value != np.floor(value):
            raise NotWhole("a fraction was stored in an array of integers")

    def several(target, value):  # type: ignore[no-untyped-def]
        for part in np.asarray(value).ravel():
            _check_fit(target, part)

    if isinstance(target, types.Array) and isinstance(target.dtype, types.Integer):
        if isinstance(value, types.Float):
            return one
        if isinstance(getattr(value, "dtype", None), types.Float):
            return several
    return lambda target, value: None


@register_pass(mutates_CFG=False, analysis_only=False)
class _CheckStores(FunctionPass):  # type: ignore[misc]
    """Call `_check_fit` before each `a[k] = value` and `a += value`. It compiles to nothing for an integer value."""

    _name = "regenkit_check_stores"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            body = []
            for statement in block.body:
                if operands := _stored(statement):
                    place = statement.loc
                    check, result = (block.scope.redefine(name, place) for name in ("$check_fit", "$fits"))
                    body.append(ir.Assign(ir.Global("_check_fit", _check_fit, place), check, place))
                    body.append(ir.Assign(ir.Expr.call(check, operands, (), place), result, place))
                body.append(statement)
            block.body = body
        return True


def _stored(statement: Any) -> list[ir.Var]:
    if isinstance(statement, ir.SetItem | ir.StaticSetItem):
        return [statement.target, statement.value]
    if isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
        return [statement.value.lhs, statement.value.rhs] if statement.value.op == "inplace_binop" else []
    return []


class WholeCompiler(CompilerBase):  # type: ignore[misc]
    """Numba's usual pipeline, with the stores checked."""

    def define_pipelines(self) -> list[object]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_CheckStores, InlineClosureLikes)
        passes.finalize()
        return [passes]
