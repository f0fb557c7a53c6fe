"""Heston prices from the Riccati equations, solved numerically. It shares no code with cirrun.

`python tests/plain_prices.py` recomputes data/dated_prices.yaml and data/heston_prices.csv, and
prints how far each stored value is from its own. A case is a config's mapping, with `parameters`,
`asset`, `times` and `changes`.

The values of heston_prices.csv come from a separate implementation, for the parameters of Andersen
(2008, case I), Broadie and Kaya (2006), Lewis's reference prices, and a fit to an equity index.
"""

import csv
import math
from pathlib import Path

import numpy as np
import yaml
from scipy.integrate import solve_ivp

DATA = Path(__file__).parent / "data"


def dates_of(case):
    times, T = case.get("times", 1), case["parameters"]["T"]
    return np.arange(1, times + 1) / times * T if isinstance(times, int) else np.array(times)


def intervals(case):
    """Each stretch between dates and changes: its start, its end, its date and its parameters."""
    dates = dates_of(case)
    changes = case.get("changes", {})
    values = {"correlation": 0, "rate": 0, "dividend": 0} | case["parameters"]
    values |= case.get("asset", {})
    start = 0.0
    for end in sorted({*dates, *changes}):
        yield start, end, np.searchsorted(dates, end), values
        values = values | changes.get(end, {})
        start = end


def accrued(case, name, until):
    return sum(p[name] * max(min(end, until) - start, 0) for start, end, _, p in intervals(case))


def drift(case, until):
    return accrued(case, "rate", until) - accrued(case, "dividend", until)


def log_transform(case, z, w=0.0, B=0.0):
    """ln E exp(Σ zᵢΔyᵢ − w∫X dt + B·X(T)), for z as [date, point] and B as a number or [point]."""
    count = z.shape[1]
    state = np.concatenate([np.zeros(count), B * np.ones(count)]).astype(complex)
    for start, end, date, p in reversed(list(intervals(case))):

        def slope(_, state, p=p, z=z[date]):
            B = state[count:]
            b = p["kappa"] - p["correlation"] * p["sigma"] * z
            riccati = p["sigma"] ** 2 * B * B / 2 - b * B + (z * z - z) / 2 - w
            return np.concatenate([p["kappa"] * p["lambda"] * B, riccati])

        length = end - start
        solution = solve_ivp(slope, (0, length), state, "DOP853", [length], rtol=1e-13, atol=1e-14)
        state = solution.y[:, -1]
    return state[:count] + state[count:] * case["parameters"]["x0"]


def over_half_line(f):
    """∫₀^∞ f(u) du by Gauss's rule, an octave at a time, until nothing is left."""
    nodes, weights = np.polynomial.legendre.leggauss(160)
    total, low, high = 0.0, 0.0, 4.0
    while True:
        values = f(low + (high - low) * (nodes + 1) / 2)
        total += (high - low) / 2 * weights @ values.real
        if abs(values[-1]) * high < 1e-13:
            return total
        low, high = high, 2 * high


def lewis_call(case, offsets, weights, log_strike):
    """E exp(Σ offsetᵢΔyᵢ)·(G − K)⁺ for G = exp(Σ weightᵢΔyᵢ), by Lewis's integral."""

    def moment(z):
        return np.exp(log_transform(case, offsets[:, None] + weights[:, None] * z))

    def integrand(u):
        return np.exp(-1j * u * log_strike) * moment(0.5 + 1j * u) / (u * u + 0.25)

    integral = over_half_line(integrand)
    return moment(np.ones(1))[0].real - math.exp(log_strike / 2) / math.pi * integral


def price(case, quantity, strike=None, start=None, moneyness=1.0):
    """A call, a geometric Asian or a forward-start call."""
    dates = dates_of(case)
    n, T, spot = len(dates), dates[-1], case["asset"]["spot"]
    offsets = np.zeros(n)
    weights = np.ones(n)
    level = spot * math.exp(drift(case, T))
    if quantity == "geometric-asian":
        weights = np.arange(n, 0, -1) / n
        level = spot * math.exp(np.mean([drift(case, date) for date in dates]))
    elif quantity == "forward-start":
        offsets = 1.0 * (dates <= start)
        weights = 1 - offsets
        strike = moneyness * spot * math.exp(drift(case, start))
    discount = math.exp(-accrued(case, "rate", T))
    return discount * level * lewis_call(case, offsets, weights, math.log(strike / level))


def of_x(case, B, w=0.0):
    """E exp(−w∫X dt + B·X(T)), for B as [point]."""
    return np.exp(log_transform(case, np.zeros((len(dates_of(case)), len(B))), w, B))


def _second_moment(transform, radius):
    """The first two derivatives at 0 of an analytic function, by Cauchy's formula."""
    points = radius * np.exp(2j * np.pi * np.arange(32) / 32)
    values = transform(points)
    return (values / points).mean().real, 2 * (values / points**2).mean().real


def variance_swap(case):
    dates = dates_of(case)
    total = 0.0
    for i, (before, date) in enumerate(zip([0, *dates], dates, strict=False)):
        only = np.eye(len(dates))[i]
        first, second = _second_moment(lambda z, o=only: log_transform(case, np.outer(o, z)), 0.1)
        total += second + (first + drift(case, date) - drift(case, before)) ** 2
    return total / dates[-1]


def root(case):
    """E√X(T) = ∫₀^∞ (1 − E exp(−sX)) s^(−3/2) ds/(2√π), by the trapezoid rule in ln s."""
    s = np.exp(np.arange(-70, 60, 0.25))
    A, B = np.zeros(len(s)), -s
    for start, end, _, p in reversed(list(intervals(case))):  # 1/B solves a linear equation
        decay = math.exp(-p["kappa"] * (end - start))
        growth = -B * p["sigma"] ** 2 * (1 - decay) / (2 * p["kappa"])
        A -= 2 * p["kappa"] * p["lambda"] / p["sigma"] ** 2 * np.log1p(growth)
        B = B * decay / (1 + growth)
    missing = -np.expm1(A + B * case["parameters"]["x0"])
    return 0.25 * (missing / np.sqrt(s)).sum() / (2 * math.sqrt(math.pi))


def value(case, quantity, **keys):
    if quantity in ("mean", "variance"):
        mean, variance = _second_moment(lambda B: np.log(of_x(case, B)), 0.2)
        return mean if quantity == "mean" else variance
    if quantity == "bond":
        return of_x(case, np.zeros(1), w=1.0)[0].real
    if quantity == "root":
        return root(case)
    if quantity == "variance-swap":
        return variance_swap(case)
    return price(case, quantity, **keys)


def main():
    for name, case in yaml.safe_load((DATA / "dated_prices.yaml").read_text()).items():
        for entry in case["quantities"]:
            if "standard_error" not in entry:
                stored = entry.pop("value")
                print(name, entry, f"{stored - value(case, **entry):.1e}", flush=True)
    with (DATA / "heston_prices.csv").open() as file:
        for row in csv.DictReader(file):
            name = row.pop("name")
            numbers = {key: float(cell) for key, cell in row.items()}
            found = price({"parameters": numbers, "asset": numbers}, "call", numbers["strike"])
            print(name, row["strike"], f"{numbers['call'] - found:.1e}", flush=True)


if __name__ == "__main__":
    main()
