# TRANSITIONAL
from cirrun.store.tables import Columns, Declaration, Layout, bounded, floats  # noqa: F401
