# TRANSITIONAL
from typing import Any

from cirrun.config import compatibility
from cirrun.model.case import Case


def check_defined(method: Any, model: Any, strong: bool) -> None:
    compatibility.check_defined(method, Case.of(model), strong)


def check_step(method: Any, model: Any, h_max: float) -> None:
    compatibility.check_step(method, Case.of(model), h_max)
