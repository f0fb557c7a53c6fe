"""Fills in a config's defaults, multiplies out its cases, and checks the whole."""

import itertools
import math
from dataclasses import replace

from cirrun.config import limits
from cirrun.config.document import Mistake
from cirrun.config.fitness import check_coupled, check_defined, check_reference, check_step
from cirrun.config.methods import methods_from, named
from cirrun.config.quantities import asset_from, default_quantities, measures_from
from cirrun.config.schema import Config, Parameters, ReferenceEntry
from cirrun.config.study import Reference, Study
from cirrun.errors import InputError
from cirrun.model.case import Case
from cirrun.model.parameters import CIR, checked, tidy


def study_from(config: Config, command: str) -> Study:
    """One config serves every command, and each leaves aside the keys of the others."""
    parameters, strong = _parameters(config.parameters), command == "converge"
    count = math.prod(map(len, parameters.values()))
    if count > limits.CASES:
        raise Mistake(f"{count:,} cases is more than the limit of {limits.CASES:,}", "parameters")
    methods = methods_from(config.methods, config)
    if (rows := count * len(methods) * len(config.h_max)) > limits.ROWS:
        limit = f"the limit of {limits.ROWS:,}"
        raise Mistake(f"cases × methods × rungs is {rows:,}, more than {limit}", "parameters")
    cases = tuple(
        _case(dict(zip(parameters, values, strict=True)))
        for values in itertools.product(*parameters.values())
    )
    ladder = tuple(sorted(config.h_max, reverse=True))
    for i, method in methods:
        for model in cases:
            if command == "mlmc":
                check_coupled(method.scheme, model, "methods", i)
            check_defined(method, model, strong, "methods", i)
            for h_max in ladder[0], ladder[-1]:
                check_step(method, model, h_max)
    reference = _reference(config.reference)
    asset = asset_from(config.asset) if config.asset else None
    chosen = tuple(method for _, method in methods)
    worlds = tuple(Case.of(model, None if strong else asset) for model in cases)
    study = Study(command, parameters, worlds, chosen, ladder, config.M, config.seed, reference)
    if strong:
        for model in cases:
            check_reference(reference, model)
        return study
    measures = measures_from(config.quantities or default_quantities(command, asset), cases, asset)
    eps = tuple(sorted(config.eps, reverse=True))
    study = replace(study, max_levels=config.max_levels, max_steps=config.max_steps)
    return replace(study, asset=asset, measures=measures, interval=config.interval, eps=eps)


def _reference(entry: ReferenceEntry) -> Reference:
    scheme = named(entry.method, "reference", "method") if entry.method else None
    strategy = entry.strategy or ("even" if scheme or entry.h else None)
    return Reference(scheme, entry.h, entry.cap, strategy)


def _parameters(typed: Parameters) -> dict[str, list[float]]:
    parameters = {}
    for key, values in typed.model_dump(by_alias=True).items():
        if key in ("a", "y0"):
            if not all(0 <= value <= 1e6 for value in values):
                raise Mistake(f"{key} must be from 0 to 1e+06", "parameters", key)
            if key == "y0":
                key, values = "x0", [tidy(y * y) for y in values]
        else:
            for i, value in enumerate(values):
                try:
                    checked(key, value)
                except InputError as error:
                    raise Mistake(str(error), "parameters", key, i) from None
        if values:
            parameters[key] = values
    return parameters


def _case(values: dict[str, float]) -> CIR:
    model = CIR(
        values["kappa"], values["lambda"], values.get("sigma", 0), values["x0"], values["T"]
    )
    if "a" not in values:
        return model
    if model.kappa * model.lam == 0:
        raise Mistake("a is σ²/(2κλ), so it needs κλ > 0. Give sigma instead", "parameters", "a")
    sigma = math.sqrt(2 * model.kappa * model.lam * values["a"])
    if abs(tidy(sigma) - sigma) <= math.ulp(sigma):
        sigma = tidy(sigma)  # so that a: 0.2 and the sigma: 0.2 it implies are one case
    try:
        return replace(model, sigma=sigma)
    except InputError as error:
        raise Mistake(str(error), "parameters", "a") from None
