"""do-mpc on the matrix of first-order lags of standard input. Runs in the peers' environment."""

import json
import sys
import time

import casadi
import do_mpc
import numpy as np

task = json.load(sys.stdin)
gains, poles = np.array(task["gains"]), np.exp(-1 / np.array(task["lags"]))
outputs, inputs = gains.shape
spread = np.tile(np.eye(inputs), (outputs, 1)) * (gains * (1 - poles)).reshape(-1, 1)
model = do_mpc.model.Model("discrete")
x, u = model.set_variable("_x", "x", (gains.size, 1)), model.set_variable("_u", "u", (inputs, 1))
model.set_rhs("x", casadi.DM(poles.ravel()) * x + casadi.sparsify(casadi.DM(spread)) @ u)
model.setup()
cost = casadi.sumsqr(casadi.sum1(casadi.reshape(model.x["x"], inputs, outputs)).T - task["setpoints"])
mpc = do_mpc.controller.MPC(model)
mpc.settings.n_horizon, mpc.settings.t_step = task["horizon"], 1.0
mpc.settings.supress_ipopt_output()
mpc.set_objective(lterm=cost, mterm=cost)
mpc.set_rterm(u=task["move_weight"])
mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -1, 1
mpc.setup()
mpc.x0 = state = np.zeros(gains.size)
mpc.set_initial_guess()
seconds, path = [], []
for _ in range(task["samples"]):
    began = time.process_time()
    path.append(mpc.make_step(state).ravel())
    seconds.append(time.process_time() - began)
    state = poles.ravel() * state + spread @ path[-1]
print(json.dumps({"seconds": seconds, "inputs": np.array(path).tolist()}))
