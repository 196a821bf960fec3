"""A program's functions, handed to the user's own IPOPT through cyipopt."""

from typing import Any

import casadi
import numpy as np

from traywise.base.errors import InputError


class _Callbacks:
    """The methods are those that cyipopt calls."""

    def __init__(self, functions: dict[str, Any], parameters: np.ndarray) -> None:
        nlp = functions["nlp"]
        self._rows = casadi.Function("g", [nlp["x"], nlp["p"]], [nlp["g"]])
        self._functions, self._parameters = functions, casadi.DM(parameters)
        self.iterations = 0

    def objective(self, x: np.ndarray) -> float:
        return float(self._functions["grad_f"](x, self._parameters)[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.ravel(self._functions["grad_f"](x, self._parameters)[1].full())

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return np.ravel(self._rows(x, self._parameters).full())

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return np.array(self._functions["jac_g"](x, self._parameters)[1].nonzeros())

    def jacobianstructure(self) -> Any:
        return self._functions["jac_g"].sparsity_out(1).get_triplet()

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        return np.array(self._functions["hess_lag"](x, self._parameters, factor, multipliers).nonzeros())

    def hessianstructure(self) -> Any:
        """cyipopt wants the lower triangle, and CasADi gives the upper."""
        return self._functions["hess_lag"].sparsity_out(0).get_triplet()[::-1]

    def intermediate(self, _mode: int, iteration: int, *_: Any) -> None:
        self.iterations = iteration


def solve_with_cyipopt(
    functions: dict[str, Any], problem: dict[str, np.ndarray], options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the result and the statistics, under the keys that CasADi's own IPOPT gives them."""
    try:
        import cyipopt
    except ImportError:
        raise InputError(
            "the solver 'cyipopt' needs IPOPT's library and: pip install 'traywise[cyipopt]'"
        ) from None
    callbacks = _Callbacks(functions, problem["p"])
    bounds = (np.clip(problem[key], -2e19, 2e19) for key in ("lbx", "ubx", "lbg", "ubg"))
    program = cyipopt.Problem(len(problem["x0"]), len(problem["lbg"]), callbacks, *bounds)
    for name, value in options.items():
        program.add_option(name, value)
    x, info = program.solve(problem["x0"])
    result = {"x": x, "lam_x": info["mult_x_U"] - info["mult_x_L"], "lam_g": info["mult_g"]}
    status = "Infeasible_Problem_Detected" if info["status"] == 2 else info["status_msg"].decode()
    return result, {
        "success": info["status"] in (0, 1),
        "return_status": status,
        "iter_count": callbacks.iterations,
    }
