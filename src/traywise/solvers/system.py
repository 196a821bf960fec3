"""A system of equations as a few patterns, each evaluated at many places of one vector of variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi
import numpy as np


class Pattern:
    """Residuals as a function of a few variables and constants, with their sparse derivatives.

    It pays to search the derivatives for common terms only if the pattern is ``repeated`` often.
    """

    def __init__(self, function: casadi.Function, repeated: bool = False) -> None:
        self.function, self.repeated = function, repeated
        self.size = function.numel_out(0)

    @classmethod
    def of(
        cls, variables: casadi.SX, constants: casadi.SX, results: Sequence[Any], repeated: bool = False
    ) -> "Pattern":
        stacked = casadi.densify(casadi.SX(casadi.vertcat(*results)))
        return cls(casadi.Function("residual", [variables, constants], [stacked], {"cse": True}), repeated)

    def _entries(
        self, name: str, inputs: list[Any], matrix: Any
    ) -> tuple[casadi.Function, np.ndarray, np.ndarray]:
        rows, columns = matrix.sparsity().get_triplet()
        function = casadi.Function(name, inputs, [matrix.nz[:]], {"cse": self.repeated})
        return function, np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    @cached_property
    def jacobian(self) -> tuple[casadi.Function, np.ndarray, np.ndarray]:
        """The function that gives the nonzeros, and their rows and columns."""
        inputs = self.function.sx_in()
        return self._entries("jacobian", inputs, casadi.jacobian(self.function(*inputs), inputs[0]))

    @cached_property
    def hessian(self) -> tuple[casadi.Function, np.ndarray, np.ndarray]:
        """Likewise for the upper triangle of the weighted residuals' Hessian; weights are a third input."""
        inputs, weights = self.function.sx_in(), casadi.SX.sym("w", self.size)
        gradient = casadi.gradient(casadi.dot(weights, self.function(*inputs)), inputs[0])
        # Using the symmetry gives a shorter function, but finding how is slow for a wide pattern.
        matrix = casadi.jacobian(gradient, inputs[0], {"symmetric": gradient.numel() < 100 or self.repeated})
        return self._entries("hessian", [*inputs, weights], casadi.triu(matrix))

    def packed(self) -> dict[str, Any]:
        """Return the pattern, its Jacobian, and its Hessian if that is made, as text and arrays."""
        made = {"jacobian": self.jacobian} | ({"hessian": self.hessian} if "hessian" in vars(self) else {})
        derivatives = {name: [function.serialize(), *places] for name, (function, *places) in made.items()}
        return {"function": self.function.serialize(), "repeated": self.repeated, "derivatives": derivatives}

    @classmethod
    def unpacked(cls, content: dict[str, Any]) -> "Pattern":
        pattern = cls(casadi.Function.deserialize(content["function"]), content["repeated"])
        for name, (text, *places) in content["derivatives"].items():
            setattr(pattern, name, (casadi.Function.deserialize(text), *places))
        return pattern


@dataclass(frozen=True)
class Block:
    """The instances of a pattern: for each, a row of ``columns`` and a row of ``constants``."""

    pattern: Pattern
    columns: np.ndarray
    constants: np.ndarray

    @property
    def rows(self) -> int:
        return int(len(self.columns) * self.pattern.size)


class Symbols(dict[int, Any]):
    """Stands in for the vector of variables, and notes which of them an expression reads."""

    def __missing__(self, index: int) -> Any:
        symbol = self[index] = casadi.SX.sym(f"z{index}")
        return symbol


class _Evaluator:
    """Evaluates one function of every block into one array, with no copies between CasADi and NumPy."""

    def __init__(self, blocks: Sequence[Block], functions: Sequence[casadi.Function]) -> None:
        self._gather = np.concatenate([block.columns.ravel() for block in blocks])
        self._inputs = np.zeros(len(self._gather))
        sizes = [len(b.columns) * f.numel_out(0) for b, f in zip(blocks, functions, strict=True)]
        self._outputs = np.zeros(sum(sizes))
        self._calls, self._alive = [], []
        start = end = 0
        for block, function, size in zip(blocks, functions, sizes, strict=True):
            if size:
                mapped = function.map(len(block.columns))
                buffer, call = mapped.buffer()
                constants = np.ascontiguousarray(block.constants).ravel()
                buffer.set_arg(0, self._inputs[start : start + block.columns.size].data)
                buffer.set_arg(1, constants.data)
                buffer.set_res(0, self._outputs[end : end + size].data)
                self._calls.append(call)
                self._alive.append((mapped, buffer, constants))
            start, end = start + block.columns.size, end + size

    def __call__(self, z: np.ndarray) -> np.ndarray:
        z.take(self._gather, out=self._inputs, mode="clip")
        for call in self._calls:
            call()
        return self._outputs


class System:
    """Residuals ``F(z)`` over ``size`` variables. Rows run block by block and instance by instance."""

    def __init__(self, blocks: Sequence[Block], size: int) -> None:
        self.blocks, self.size = list(blocks), size
        self.rows = sum(block.rows for block in self.blocks)

    def packed(self) -> dict[str, Any]:
        """Return the system as text, numbers and arrays."""
        return {
            "blocks": [[b.pattern.packed(), b.columns, b.constants] for b in self.blocks],
            "size": self.size,
        }

    @classmethod
    def unpacked(cls, content: dict[str, Any]) -> "System":
        return cls([Block(Pattern.unpacked(p), *arrays) for p, *arrays in content["blocks"]], content["size"])

    @cached_property
    def _residual(self) -> _Evaluator:
        return _Evaluator(self.blocks, [block.pattern.function for block in self.blocks])

    @cached_property
    def _jacobian(self) -> _Evaluator:
        return _Evaluator(self.blocks, [block.pattern.jacobian[0] for block in self.blocks])

    def residual(self, z: np.ndarray) -> np.ndarray:
        return self._residual(z).copy()

    def jacobian_entries(self, z: np.ndarray) -> np.ndarray:
        """Return the Jacobian's entries at the places of ``sparsity``. The next call overwrites them."""
        return self._jacobian(z)

    @cached_property
    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each Jacobian entry."""
        rows, columns, start = [], [], 0
        for block in self.blocks:
            _, local_rows, local_columns = block.pattern.jacobian
            firsts = start + block.pattern.size * np.arange(len(block.columns))
            rows.append((firsts[:, None] + local_rows).ravel())
            columns.append(block.columns[:, local_columns].ravel())
            start += block.rows
        return np.concatenate(rows), np.concatenate(columns)

    def subset(self, keep: np.ndarray) -> "System":
        """Return the system of the rows where ``keep`` is true, which must be whole instances."""
        blocks, start = [], 0
        for block in self.blocks:
            chosen = keep[start : start + block.rows : block.pattern.size]
            if chosen.any():
                blocks.append(Block(block.pattern, block.columns[chosen], block.constants[chosen]))
            start += block.rows
        return System(blocks, self.size)

    def extended(self, variables: int, equations: Callable[[Symbols], Sequence[Any]]) -> "System":
        """Return the system with more variables, and with the rows ``equations(z)`` after its own."""
        symbols = Symbols()
        results = equations(symbols)
        if not results:
            return System(self.blocks, self.size + variables)
        pattern = Pattern.of(casadi.vertcat(*symbols.values()), casadi.SX.sym("c", 0), results)
        block = Block(pattern, np.array([list(symbols)], dtype=np.intp), np.zeros((1, 0)))
        return System([*self.blocks, block], self.size + variables)
