"""Time QuantLib: a Heston option by its Monte Carlo engines, with Andersen's QE-M.

Takes one JSON object with kappa, lam, sigma, x0, T, spot, correlation, strike, steps, paths and
repeats. It may also have `antithetic`, for which a path is a pair; `sobol`, for Sobol numbers in
place of pseudo-random ones; and `asian`, for an arithmetic Asian call with a fixing at each step.
"""

import json
import sys
import time

import QuantLib as ql

TODAY = ql.Date(1, 1, 2020)
DAYS_A_YEAR = 364  # so that weekly fixings divide a year evenly


def process_of(job: dict) -> ql.HestonProcess:
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual364()))
    spot = ql.QuoteHandle(ql.SimpleQuote(job["spot"]))
    model = [job[name] for name in ("x0", "kappa", "lam", "sigma", "correlation")]
    scheme = ql.HestonProcess.QuadraticExponentialMartingale
    return ql.HestonProcess(flat, flat, spot, *model, scheme)


def option_of(job: dict) -> ql.Option:
    days = round(DAYS_A_YEAR * job["T"])
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, job["strike"])
    exercise = ql.EuropeanExercise(TODAY + days)
    if not job.get("asian"):
        return ql.VanillaOption(payoff, exercise)
    fixings = [TODAY + days * i // job["steps"] for i in range(1, job["steps"] + 1)]
    return ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, payoff, exercise)


def main() -> None:
    job = json.loads(sys.argv[1])
    ql.Settings.instance().evaluationDate = TODAY
    process = process_of(job)
    option = option_of(job)
    engine = (
        ql.MCDiscreteArithmeticAPHestonEngine if job.get("asian") else ql.MCEuropeanHestonEngine
    )

    seconds, prices, variances = [], [], []
    for seed in range(1, job["repeats"] + 1):
        option.setPricingEngine(
            engine(
                process,
                "lowdiscrepancy" if job.get("sobol") else "pseudorandom",
                timeSteps=job["steps"],
                antitheticVariate=job.get("antithetic", False),
                requiredSamples=job["paths"],
                seed=seed,
            )
        )
        start = time.process_time()
        prices.append(option.NPV())
        seconds.append((time.process_time() - start) / job["paths"])
        if not job.get("sobol"):  # for which QuantLib has no estimate of the error
            variances.append(option.errorEstimate() ** 2)

    result = {
        "version": ql.__version__,
        "seconds_per_path": seconds,
        "prices": prices,
        "estimate": sum(prices) / len(prices),
        "stderr": sum(variances) ** 0.5 / len(prices),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
