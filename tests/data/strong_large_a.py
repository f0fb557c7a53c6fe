"""Computes strong_large_a.csv again, with other random numbers. It imports nothing of cirrun.

Usage: python strong_large_a.py [PATHS]. The default of 60,000 paths takes a few minutes.
"""

import sys

import numpy as np
from scipy.special import ndtr

FINE_STEPS = 2**14
CASES = [(2, 0.05, 1, 0.04), (0.5, 0.04, 1, 0.04)]  # κ, λ, σ and x0, with T = 1


def step(name, x, h, dW, kappa, lam, sigma):
    if name == "FT":
        positive = np.maximum(x, 0)
        return x + kappa * (lam - positive) * h + sigma * np.sqrt(positive) * dW
    if name == "TM":
        c = sigma**2 * h / 4
        y = np.maximum(np.sqrt(c), np.sqrt(np.maximum(c, x)) + sigma * dW / 2)
        return np.maximum(y**2 + (kappa * lam - sigma**2 / 4 - kappa * x) * h, 0)
    e = np.exp(-kappa * h)
    m = lam + (x - lam) * e
    psi = sigma**2 * (1 - e) * (x * e + lam * (1 - e) / 2) / (kappa * m**2)
    z = dW / np.sqrt(h)
    b2 = 2 / psi - 1 + np.sqrt(2 / psi * np.maximum(2 / psi - 1, 0))
    p = (psi - 1) / (psi + 1)
    quadratic = m * (np.sqrt(np.maximum(b2, 0)) + z) ** 2 / (1 + b2)
    exponential = m / (1 - p) * np.maximum(np.log((1 - p) / ndtr(-z)), 0)
    return np.where(psi <= 1.5, quadratic, exponential)


def main(paths):
    rng = np.random.default_rng(1)
    print("kappa,lambda,sigma,x0,T,method,steps,rmse,rmse_stderr,l1,l1_stderr")
    for kappa, lam, sigma, x0 in CASES:
        reference = np.full(paths, x0)
        W = np.zeros((FINE_STEPS // 256 + 1, paths))  # at the nodes of the mesh of 64 steps
        for n in range(FINE_STEPS):
            dW = rng.standard_normal(paths) / np.sqrt(FINE_STEPS)
            reference = step("QE-W", reference, 1 / FINE_STEPS, dW, kappa, lam, sigma)
            W[n // 256 + 1] += dW
        W = W.cumsum(axis=0)
        for steps in 16, 64:
            for name in "FT", "TM", "QE-W":
                x = np.full(paths, x0)
                for dW in np.diff(W[:: 64 // steps], axis=0):
                    x = step(name, x, 1 / steps, dW, kappa, lam, sigma)
                error = np.abs(np.maximum(x, 0) - reference)
                rmse = np.sqrt(np.mean(error**2))
                rmse_stderr = np.std(error**2) / (2 * rmse * np.sqrt(paths))
                cells = rmse, rmse_stderr, error.mean(), error.std() / np.sqrt(paths)
                numbers = ",".join(f"{cell:.5f}" for cell in cells)
                print(f"{kappa},{lam},{sigma},{x0},1,{name},{steps},{numbers}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60_000)
