# TRANSITIONAL
from cirrun.studies.common.run import RunOptions as Options  # noqa: F401
from cirrun.studies.common.run import run_study as conduct  # noqa: F401
