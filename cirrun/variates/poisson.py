"""TRANSITIONAL: now in `samplers`."""

from cirrun.variates.samplers import poisson  # noqa: F401
