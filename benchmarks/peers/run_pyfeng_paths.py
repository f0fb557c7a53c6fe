"""Time PyFENG: Heston paths on every step of a grid, with Andersen's QE-M.

Takes one JSON object with kappa, lam, sigma, x0, T, spot, correlation, steps, paths and repeats.
The paths are kept as [step, path], which is the faster layout for a loop over time in NumPy.
"""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
import pyfeng

# Smaller batches pay for Python calls, larger ones for allocation and cache misses.
BATCH = 12_000


def main() -> None:
    job = json.loads(sys.argv[1])
    model = pyfeng.HestonMcAndersen2008(
        job["x0"], vov=job["sigma"], mr=job["kappa"], theta=job["lam"], rho=job["correlation"]
    )
    h = job["T"] / job["steps"]

    def prices(seed: int) -> np.ndarray:
        model.configure(n_path=BATCH, dt=h, rn_seed=seed, antithetic=False)
        paths = np.empty((job["steps"] + 1, BATCH))
        paths[0] = job["spot"]
        x = np.full(BATCH, job["x0"])
        for step in range(job["steps"]):
            new_x, mean_x, extra = model.cond_states_step(h, x)
            log_return = model.draw_log_return(h, x, new_x, mean_x) + extra["qe_m_corr"]
            paths[step + 1] = paths[step] * np.exp(log_return)
            x = new_x
        return paths

    prices(0)
    seconds = []
    ends = []
    for _ in range(job["repeats"]):
        start = time.process_time()
        for _ in range(job["paths"] // BATCH):
            ends.append(prices(len(ends) + 1)[-1].copy())
        seconds.append(time.process_time() - start)

    payoffs = (np.concatenate(ends) - job["spot"]).clip(0)
    result = {
        "version": version("pyfeng"),
        "seconds": seconds,
        "estimate": payoffs.mean(),
        "stderr": payoffs.std() / np.sqrt(len(payoffs)),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
