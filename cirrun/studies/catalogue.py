"""Every study that stores tables. `load`, `verify` and `plot` know a new one once it is here."""

from cirrun.studies.bounds import HBOUND, NEGATIVITY
from cirrun.studies.check import CHECK
from cirrun.studies.multilevel import MLMC
from cirrun.studies.strong import CONVERGE, TRACE
from cirrun.studies.weak import BIAS

STUDIES = {each.command: each for each in (CONVERGE, TRACE, BIAS, MLMC, CHECK, HBOUND, NEGATIVITY)}
LAYOUTS = {layout.name: layout for each in STUDIES.values() for layout in each.tables}
