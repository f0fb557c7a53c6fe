"""What a run estimates: the means of functions of a path, with their exact values."""

from cirrun.quantities import builtin  # noqa: F401  (registers the quantities)
