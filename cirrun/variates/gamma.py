"""TRANSITIONAL: now in `samplers`."""

from cirrun.variates.samplers import gamma  # noqa: F401
