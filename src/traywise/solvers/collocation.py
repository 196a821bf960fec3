"""Radau collocation of an index-1 system, one finite element at a time, with exact sensitivities.

pyomo.dae discretises one state. Its equations are compiled and mapped over all states, as the equations of
an instant are mapped over the collocation points, so nothing is translated twice.
"""

import sys

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy import sparse

from traywise.base.errors import SolveError
from traywise.solvers.compiler import compile_expressions, residual
from traywise.solvers.equations import Equations, Scales
from traywise.solvers.factors import Ordering
from traywise.solvers.system import Block, System

#: pyomo.dae rounds times to six decimals: on an element this long, that does not show.
_SPAN = 1e6


def _mapped(system: System, places: np.ndarray) -> list[Block]:
    """Return the blocks of a copy of ``system`` for each row of ``places``, which places its variables."""
    return [
        Block(
            block.pattern,
            places[:, block.columns].reshape(len(places) * len(block.columns), -1),
            np.tile(block.constants, (len(places), 1)),
        )
        for block in system.blocks
    ]


def _one_state(points: int) -> tuple[np.ndarray, System]:
    """Return an element's times from 0 to 1, and its equations in a state's values, rates and its length."""
    model = pyo.ConcreteModel()
    model.time = ContinuousSet(bounds=(0.0, _SPAN))
    model.state, model.rate, model.length = pyo.Var(model.time), pyo.Var(model.time), pyo.Var()
    model.slope = DerivativeVar(model.state, wrt=model.time)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=1, ncp=points, scheme="LAGRANGE-RADAU")
    in_real_time = {id(model.slope[t]): model.rate[t] * model.length / _SPAN for t in model.time}
    system, _ = compile_expressions(
        [[replace_expressions(residual(row), in_real_time)] for row in model.slope_disc_eq.values()],
        [*(variable[t] for variable in (model.state, model.rate) for t in model.time), model.length],
    )
    return np.array(list(model.time)) / _SPAN, system


class Element:
    """A finite element of ``instant``. Its variables are a matrix: a row for its start and for each point.

    ``shares`` are the points' times, and ``weights`` their quadrature weights, as shares of its length.
    ``tolerance`` is the relative size of the last Newton step.
    """

    def __init__(self, instant: Equations, points: int, tolerance: float = 1e-7) -> None:
        self._tolerance = tolerance
        times, one_state = _one_state(points)
        self.shares = times[1:]
        powers = np.arange(points)
        self.weights = np.linalg.solve(self.shares ** powers[:, None], 1 / (powers + 1))
        places = np.arange((points + 1) * instant.system.size).reshape(points + 1, -1)
        states, rates = instant.derivatives.T
        histories = np.c_[places[:, states].T, places[:, rates].T, np.full(len(states), places.size)]
        blocks = [*_mapped(instant.system, places[1:]), *_mapped(one_state, histories)]
        floor, lower, stride = (
            np.copy(part) for part in (instant.scales.floor, instant.scales.lower, instant.scales.stride)
        )
        # A polynomial through a trace that falls steeply can pass below zero.
        lower[lower == 0] = -np.inf
        floor[rates] = floor[states]
        scales = Scales(*(np.tile(part, points + 1) for part in (floor, lower, stride))).extended(np.ones(1))
        unknowns = places[1:, np.r_[instant.unknowns, rates]].ravel()
        self._equations = Equations(System(blocks, places.size + 1), unknowns, scales)
        # No better order than the general one has been found for these matrices, and the search is dear.
        self._equations.ordering = Ordering(patience=sys.maxsize)

    @property
    def size(self) -> int:
        return len(self._equations.unknowns)

    def solve(self, guess: np.ndarray, length: float) -> np.ndarray:
        """Solve for the unknowns at the points, given the first row's states and all that is fixed."""
        equations, z = self._equations, np.r_[guess.ravel(), length]
        strides = equations.scales.stride[equations.unknowns]
        factors, previous, renewals = equations.factorise(z), np.inf, 0
        # A factorisation costs as much as twenty iterations, so it is kept for as long as they converge.
        for _ in range(80):
            step = -factors.solve(equations.system.residual(z))
            size = float(np.abs(step / factors.sizes).max())
            if not np.isfinite(size) or renewals > 6:
                break
            if size > 0.6 * previous:
                factors, previous, renewals = equations.factorise(z), np.inf, renewals + 1
                continue
            z, previous = equations.stepped(z, step / max(1.0, np.abs(step / strides).max())), size
            if size < self._tolerance:
                return z[:-1].reshape(guess.shape)
        raise SolveError("the collocation equations did not converge")

    def tangents(self, z: np.ndarray, length: float, given: np.ndarray) -> np.ndarray:
        """Complete ``given[row, variable, direction]``, the changes of what is fixed, with the unknowns'."""
        equations, vector = self._equations, np.r_[z.ravel(), length]
        system, tangents = equations.system, given.reshape(z.size, -1).copy()
        tangents[equations.unknowns] = 0.0
        whole = sparse.csr_array(
            (system.jacobian_entries(vector), system.sparsity), (system.rows, system.size)
        )
        right = whole[:, :-1] @ tangents
        moved = np.flatnonzero(right.any(axis=0))
        if len(moved):
            tangents[np.ix_(equations.unknowns, moved)] = -equations.factorise(vector).solve(right[:, moved])
        return tangents.reshape(given.shape)
