"""IPOPT on a sum of squares of a few variables, each evaluation of which is a simulation."""

from collections.abc import Callable
from typing import Any, Protocol

import casadi
import numpy as np

from traywise.base.errors import SolveError

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "nlp_scaling_method": "none",
    "jac_d_constant": "yes",
    "mu_init": 1e-4,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_relax_factor": 0.0,
    "max_soc": 0,
    "watchdog_shortened_iter_trigger": 0,
    "max_iter": 60,
    "tol": 1e-5,
    # The cost has stopped falling. A Gauss-Newton Hessian closes the last of the gradient only slowly.
    "acceptable_iter": 2,
    "acceptable_obj_change_tol": 1e-4,
    "acceptable_tol": 1e10,
    "acceptable_compl_inf_tol": 1e-3,
}


class Residuals(Protocol):
    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the residuals, or raise a SolveError to refuse ``x``."""

    def jacobian(self, x: np.ndarray) -> np.ndarray: ...


class _Outside(casadi.Callback):
    """A Python function of a vector, as CasADi calls it. It gives NaN where the function refuses."""

    def __init__(self, function: Callable[[np.ndarray], Any], size: int, shape: tuple[int, int]) -> None:
        super().__init__()
        self._function, self._size, self._shape = function, size, shape
        self.interruption: BaseException | None = None
        self.construct("outside", {})

    def get_sparsity_in(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._size)

    def get_sparsity_out(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(*self._shape)

    def eval(self, arguments: list[Any]) -> list[Any]:
        try:
            if self.interruption is None:
                return [self._function(np.array(arguments[0]).ravel())]
        except SolveError:
            pass
        except BaseException as error:  # CasADi would swallow it, even Ctrl-C
            self.interruption = error
        return [np.full(self._shape, np.nan)]


def least_squares(
    residuals: Residuals,
    start: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    row_bounds: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, int, bool]:
    """Minimise within bounds on x and on ``rows @ x``. Returns x, the iterations and the success.

    The residuals must be scaled so that a sum of squares of 1 is small.
    """
    size, scale = len(start), max(float(np.sum(residuals.values(start) ** 2)), 1.0)
    cost = _Outside(lambda x: np.sum(residuals.values(x) ** 2) / scale, size, (1, 1))
    gradient = _Outside(lambda x: 2 * residuals.values(x) @ residuals.jacobian(x) / scale, size, (size, 1))
    curvature = _Outside(lambda x: 2 * (j := residuals.jacobian(x)).T @ j / scale, size, (size, size))
    x, none, sigma = casadi.MX.sym("x", size), casadi.MX.sym("p", 0), casadi.MX.sym("sigma")
    matrix, multipliers = casadi.sparsify(casadi.DM(rows)), casadi.MX.sym("multipliers", len(rows))
    settings = {
        "grad_f": casadi.Function("grad_f", [x, none], [cost(x), gradient(x)]),
        "jac_g": casadi.Function("jac_g", [x, none], [matrix @ x, casadi.MX(matrix)]),
        "hess_lag": casadi.Function(
            "hess_lag", [x, none, sigma, multipliers], [sigma * casadi.triu(curvature(x))]
        ),
        "ipopt": _OPTIONS,
        "no_nlp_grad": True,
        **dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p"), False),
    }
    solver = casadi.nlpsol("least_squares", "ipopt", {"x": x, "f": cost(x), "g": matrix @ x}, settings)
    result = solver(x0=start, lbx=bounds[0], ubx=bounds[1], lbg=row_bounds[0], ubg=row_bounds[1])
    for function in (cost, gradient, curvature):
        if function.interruption is not None:
            raise function.interruption
    return np.array(result["x"]).ravel(), solver.stats()["iter_count"], solver.stats()["success"]
