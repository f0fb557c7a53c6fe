# TRANSITIONAL
from typing import Any

from cirrun.report.conditions import described
from cirrun.report.recommendation import for_rmse


def recommend(results: Any, target: float) -> Any:
    return for_rmse(described(results), target).cases
