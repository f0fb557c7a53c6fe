"""TRANSITIONAL: now in `samplers`."""

from cirrun.variates.samplers import inverse_gaussian  # noqa: F401
