"""A Pyomo model to a compiled system. Each repeated pattern is translated and differentiated once."""

from collections.abc import Iterable, Sequence
from typing import Any

import casadi
import numpy as np

from traywise.solvers.system import Block, Pattern, System
from traywise.solvers.tape import Tape


def residual(constraint: Any) -> Any:
    """Return the expression that an equality constraint holds at zero."""
    left, right = constraint.expr.args
    return left if right.__class__ in (int, float) and right == 0 else left - right


def grouped(constraints: Iterable[Any]) -> list[list[Any]]:
    """Group the constraints of a component that differ only in a last index that is text.

    A model so marks equations that share terms, such as all the thermodynamics of one stage.
    """
    groups: dict[Any, list[Any]] = {}
    for constraint in constraints:
        index = constraint.index()
        labelled = isinstance(index, tuple) and isinstance(index[-1], str)
        key = (id(constraint.parent_component()), index[:-1]) if labelled else id(constraint)
        groups.setdefault(key, []).append(constraint)
    return list(groups.values())


def compile_expressions(groups: Iterable[Sequence[Any]], variables: list[Any]) -> tuple[System, np.ndarray]:
    """Compile groups of Pyomo expressions over ``variables``, to which any others met are appended.

    Also returns the system's row for each expression, in the order given.
    """
    column = {id(variable): i for i, variable in enumerate(variables)}
    found: dict[Any, tuple[Tape, list[list[int]], list[list[float]], list[range]]] = {}
    count = 0
    for group in groups:
        tape = Tape(group)
        for variable in tape.variables:
            if id(variable) not in column:
                column[id(variable)] = len(variables)
                variables.append(variable)
        _, columns, constants, positions = found.setdefault(tape.pattern, (tape, [], [], []))
        columns.append([column[id(variable)] for variable in tape.variables])
        constants.append(tape.constants)
        positions.append(range(count, count + len(group)))
        count += len(group)
    blocks = [_block(tape, columns, constants) for tape, columns, constants, _ in found.values()]
    order = [i for *_, positions in found.values() for instance in positions for i in instance]
    return System(blocks, len(variables)), np.argsort(np.array(order, dtype=int))


def _block(tape: Tape, columns: list[list[int]], constants: list[list[float]]) -> Block:
    """Translate one pattern. A constant that all its instances share is built in; the others are data."""
    table = np.array(constants, dtype=float).reshape(len(columns), -1)
    varying = (table != table[0]).any(axis=0)
    symbols = casadi.SX.sym("v", len(tape.variables))
    data = casadi.SX.sym("c", int(varying.sum()))
    blanks = iter(data.nonzeros() and casadi.vertsplit(data))
    filled = [next(blanks) if varies else float(c) for varies, c in zip(varying, table[0], strict=True)]
    results = tape.play(casadi.vertsplit(symbols) if tape.variables else [], filled)
    pattern = Pattern.of(symbols, data, results, repeated=len(columns) >= 25)
    return Block(pattern, np.array(columns, dtype=np.intp).reshape(len(columns), -1), table[:, varying])
