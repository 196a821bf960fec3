"""Pyomo expressions as a flat list of operations, so that equal patterns can be recognised."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import casadi
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations
from pyomo.core.expr.numvalue import native_numeric_types, value

from traywise.base.errors import InputError

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "*": operator.mul,
    "/": operator.truediv,
    "+": lambda *terms: reduce(operator.add, terms),
    "**": operator.pow,
    "neg": operator.neg,
    "abs": casadi.fabs,
    "max": lambda *terms: reduce(casadi.fmax, terms),
    "min": lambda *terms: reduce(casadi.fmin, terms),
    "if": casadi.if_else,
    "<=": operator.le,
    "<": operator.lt,
    "==": operator.eq,
    "range": lambda low, middle, high: casadi.logic_and(low <= middle, middle <= high),
    **{name: getattr(casadi, name) for name in ["exp", "log", "log10", "sqrt"]},
    **{name: getattr(casadi, name) for name in ["sin", "cos", "tan", "asin", "acos", "atan"]},
    **{name: getattr(casadi, name) for name in ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh"]},
}
_BY_CLASS: dict[type, str] = {
    nodes.ProductExpression: "*",
    nodes.MonomialTermExpression: "*",
    nodes.DivisionExpression: "/",
    nodes.SumExpression: "+",
    nodes.LinearExpression: "+",
    nodes.PowExpression: "**",
    nodes.NegationExpression: "neg",
    nodes.AbsExpression: "abs",
    nodes.MaxExpression: "max",
    nodes.MinExpression: "min",
    nodes.Expr_ifExpression: "if",
    relations.EqualityExpression: "==",
    relations.RangedExpression: "range",
}

#: One step: "variable", "constant", or an operation's name followed by the positions of its operands.
Step = str | tuple[Any, ...]


class Tape:
    """The operations of a group of expressions. Variables and constants are left as blanks to fill."""

    def __init__(self, expressions: Sequence[Any]) -> None:
        self.steps: list[Step] = []
        self.variables: list[Any] = []
        self.constants: list[float] = []
        self._seen: dict[int, int] = {}
        self.results = tuple(self._record(expression) for expression in expressions)

    def _record(self, node: Any) -> int:
        steps, seen = self.steps, self._seen
        name = _BY_CLASS.get(node.__class__)
        if name is None:
            if node.__class__ in native_numeric_types or not node.is_potentially_variable():
                self.constants.append(float(value(node)))
                steps.append("constant")
                return len(steps) - 1
            if node.is_variable_type():
                self.variables.append(node)
                steps.append("variable")
                position = seen[id(node)] = len(steps) - 1
                return position
            if node.is_named_expression_type():
                position = seen[id(node)] = self._record(node.expr)
                return position
            if isinstance(node, relations.InequalityExpression):
                name = "<" if node.strict else "<="
            elif (
                not isinstance(node, nodes.UnaryFunctionExpression)
                or (name := node.getname()) not in _OPERATIONS
            ):
                raise InputError(f"'{node.getname()}' cannot be compiled: only smooth algebraic terms can")
        step: list[Any] = [name]
        for operand in node.args:
            if operand.__class__ is float:
                self.constants.append(operand)
                step.append(len(steps))
                steps.append("constant")
            else:
                known = seen.get(id(operand))
                step.append(self._record(operand) if known is None else known)
        steps.append(tuple(step))
        position = seen[id(node)] = len(steps) - 1
        return position

    @property
    def pattern(self) -> tuple[tuple[Step, ...], tuple[int, ...]]:
        """Equal for two tapes that differ only in what fills their blanks."""
        return tuple(self.steps), self.results

    def play(self, variables: Sequence[Any], constants: Sequence[Any]) -> list[Any]:
        """Evaluate the expressions with the blanks filled, in their order of appearance."""
        blanks = {"variable": iter(variables), "constant": iter(constants)}
        values: list[Any] = []
        for step in self.steps:
            if isinstance(step, str):
                values.append(next(blanks[step]))
            else:
                values.append(_OPERATIONS[step[0]](*[values[i] for i in step[1:]]))
        return [values[i] for i in self.results]
