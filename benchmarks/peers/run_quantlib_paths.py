"""Time QuantLib: Heston paths on every step of a grid, from its path generator with QE-M.

Takes one JSON object with kappa, lam, sigma, x0, T, spot, correlation, steps, paths and repeats.
Only the last price of a path is read, so the time has no copying into an array.
"""

import json
import statistics
import sys
import time

import QuantLib as ql


def main() -> None:
    job = json.loads(sys.argv[1])
    flat = ql.YieldTermStructureHandle(ql.FlatForward(ql.Date(1, 1, 2020), 0, ql.Actual365Fixed()))
    process = ql.HestonProcess(
        flat,
        flat,
        ql.QuoteHandle(ql.SimpleQuote(job["spot"])),
        *(job[name] for name in ("x0", "kappa", "lam", "sigma", "correlation")),
        ql.HestonProcess.QuadraticExponentialMartingale,
    )
    steps = job["steps"]
    uniforms = ql.UniformRandomSequenceGenerator(2 * steps, ql.UniformRandomGenerator(1))
    normals = ql.GaussianRandomSequenceGenerator(uniforms)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(job["T"], steps), normals, False)

    seconds = []
    payoffs = []
    for _ in range(job["repeats"]):
        start = time.process_time()
        ends = [generator.next().value()[0][steps] for _ in range(job["paths"])]
        seconds.append(time.process_time() - start)
        payoffs += [max(end - job["spot"], 0) for end in ends]

    result = {
        "version": ql.__version__,
        "seconds": seconds,
        "estimate": statistics.fmean(payoffs),
        "stderr": statistics.stdev(payoffs) / len(payoffs) ** 0.5,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
