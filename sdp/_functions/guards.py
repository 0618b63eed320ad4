"""A Numba pipeline whose code gives up wherever its answer could differ from Python's.

Compiled integers wrap, `2 ** -1` is 0, `math.sqrt(-1)` is NaN and an unset variable is 0. The
checks are added as the code is lowered, which costs almost no compile time. When one fails the
engine repeats the batch in Python, which has the last word.
"""

from __future__ import annotations

import operator
from typing import Any

import numba
from llvmlite import ir
from numba.core import compiler, compiler_machinery, lowering, typed_passes, types

from sdp._functions.capture import EXACT_INTEGERS, Uncompilable

_DOUBLE = ir.DoubleType()
_MAY_RETURN_INFINITY = (min, max, abs, float, sum)


def _operation(expr: Any) -> Any:
    return expr.immutable_fn if expr.op == "inplace_binop" else expr.fn


class _GuardedLower(lowering.Lower):
    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op in ("null", "undef"):
            raise Uncompilable("a variable that may be unset")
        if expr.op == "arrayexpr":
            raise Uncompilable("arithmetic on what may have been a list")
        if expr.op in ("binop", "inplace_binop"):
            self._guard_operands(_operation(expr), expr, resty)
        elif expr.op == "unary" and expr.fn is operator.invert:
            raise Uncompilable("~, which Numba takes for `not` on a bool")
        elif expr.op == "call":
            self._guard_arguments(self._callee(expr), [*expr.args, *dict(expr.kws).values()], resty)
        result = super().lower_expr(resty, expr)
        if expr.op in ("binop", "inplace_binop", "call") and isinstance(resty, types.Number):
            self._guard_result(result, resty, expr)
        return result

    def _guard_operands(self, operation: Any, expr: Any, resty: Any) -> None:
        kinds = self.typeof(expr.lhs.name), self.typeof(expr.rhs.name)
        if operation is not operator.contains and any(isinstance(k, types.Array) for k in kinds):
            raise Uncompilable("arithmetic on what may have been a list")
        if not isinstance(resty, types.Integer):
            return
        if operation in (operator.lshift, operator.rshift):
            raise Uncompilable("a shift")
        if operation in (operator.mul, operator.pow):
            left, right = self._as_double(expr.lhs), self._as_double(expr.rhs)
            if operation is operator.mul:
                self._require_below(self.builder.fmul(left, right), EXACT_INTEGERS)
            else:
                self._require(self.builder.fcmp_ordered(">=", right, _DOUBLE(0)))
                power = self.builder.module.declare_intrinsic("llvm.pow", [_DOUBLE])
                self._require_below(self.builder.call(power, [left, right]), EXACT_INTEGERS)

    def _guard_arguments(self, callee: Any, operands: list[Any], resty: Any) -> None:
        kinds = [self.typeof(var.name) for var in operands]
        if callee is round and len(operands) > 1:
            raise Uncompilable("round to a number of digits")
        if callee is bool and any(isinstance(kind, types.Array) for kind in kinds):
            raise Uncompilable("the truth of what may have been a list")
        if isinstance(resty, types.Integer) and callee is not None:
            for var, kind in zip(operands, kinds):
                if isinstance(kind, types.Float):
                    self._require_below(self._as_double(var), EXACT_INTEGERS)

    def _guard_result(self, result: Any, resty: Any, expr: Any) -> None:
        if isinstance(resty, types.Complex):
            raise Uncompilable("a complex number")
        value = self.context.cast(self.builder, result, resty, types.float64)
        if expr.op == "call":
            callee = self._callee(expr)
            may_overflow = callee is not None and callee not in _MAY_RETURN_INFINITY
        else:
            may_overflow = _operation(expr) is operator.pow
        if isinstance(resty, types.Integer):
            self._require_below(value, EXACT_INTEGERS)
        elif may_overflow:
            self._require_below(value, float("inf"))
        else:
            self._require(self.builder.fcmp_ordered("ord", value, value))

    def _callee(self, expr: Any) -> Any:
        """The library function that is called, or None for a user's, which has its own guards."""
        kind = self.typeof(expr.func.name)
        return None if isinstance(kind, types.Dispatcher) else getattr(kind, "typing_key", kind)

    def _as_double(self, var: Any) -> Any:
        value, kind = self.loadvar(var.name), self.typeof(var.name)
        return self.context.cast(self.builder, value, kind, types.float64)

    def _require_below(self, value: Any, limit: float) -> None:
        size = self.builder.call(self.module.declare_intrinsic("llvm.fabs", [_DOUBLE]), [value])
        self._require(self.builder.fcmp_ordered("<", size, _DOUBLE(float(limit))))

    def _require(self, condition: Any) -> None:
        with self.builder.if_then(self.builder.not_(condition), likely=False):
            self.call_conv.return_exc(self.builder)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _GuardedLowering(typed_passes.BaseNativeLowering):
    _name = "sdp_guarded_lowering"
    lowering_class = _GuardedLower


class _GuardedCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes = [kind for kind, _ in pipeline.passes]
        pipeline.passes[passes.index(typed_passes.NativeLowering)] = _GuardedLowering, "lowering"
        pipeline.finalize()
        return [pipeline]


def guarded(function: Any) -> Any:
    """A dispatcher for `function` that only compiled code can call.

    Leaving out the wrappers for Python and C makes compiling five times quicker.
    """
    return numba.njit(
        function,
        pipeline_class=_GuardedCompiler,
        boundscheck=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )
