# TRANSITIONAL
from cirrun.text.spelling import check_ratio, key_hint  # noqa: F401
