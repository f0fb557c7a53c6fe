# TRANSITIONAL
from cirrun.studies.common.run import warn_of_paths  # noqa: F401
