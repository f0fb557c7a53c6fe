# TRANSITIONAL
from typing import Any

from cirrun.report.conditions import described
from cirrun.report.recommendation import chosen_quantities, for_bias

__all__ = ["chosen_quantities", "recommend"]


def recommend(results: Any, target: float, quantities: Any) -> Any:
    return for_bias(described(results), target, quantities).cases
