"""The time that exact prices with many dates take, beside that of simulating them."""

import cirrun
from benchmarks.measure import cores, report, seconds
from cirrun.model import heston
from cirrun.model.asset import Asset
from cirrun.model.case import Case
from cirrun.model.timeline import even_dates

MODELS = {
    "a mild set": cirrun.CIR(1.5768, 0.0398, 0.5751, 0.0175),
    "an index fit": cirrun.CIR(9.4435, 0.021357, 2.9695, 0.089579),
}
ASSET = {"spot": 100, "correlation": -0.7}
STRIKES = range(80, 130, 5)


def _geometric_asians(model: cirrun.CIR, dates: int, strikes: range = STRIKES) -> float:
    case = Case.of(model, Asset(**ASSET), even_dates(dates, model.T))

    def price() -> None:
        heston.geometric_asian.cache_clear()
        for strike in strikes:
            heston.geometric_asian(case, strike)

    return seconds(price, 1)


def _million_paths(model: cirrun.CIR) -> float:
    """With daily steps, keeping only S(T), which is the least that a price needs."""
    options = {"output": "asset", "asset": ASSET, "workers": 1, "seed": 0}
    return seconds(lambda: cirrun.simulate(model, "QE-M", 1 / 252, 10**6, **options), 1)


def exact_prices() -> None:
    with cores(1):
        for name, model in MODELS.items():
            exact = _geometric_asians(model, 252)
            simulated = _million_paths(model)
            report(
                f"Ten exact geometric Asians on 252 dates, over a million paths of QE-M, on {name}",
                exact / simulated,
                f"{exact:.2f} s against {simulated:.2f} s",
                most=1,
            )
        report(
            "One such price on 2,520 dates, seconds", _geometric_asians(model, 2520, STRIKES[4:5])
        )


BENCHMARKS = {"exact": exact_prices}
