"""The standard normal density and distribution function, for a float or a pack.

They use only operations that IEEE 754 defines exactly, so they give the same bits on any machine,
and a loop that calls them still vectorises.
"""

from cirrun.native.elementary import exp
from cirrun.native.jit import formula
from cirrun.native.packs import fabs, where

FAR = 36.0  # the density is below 1e-281 from here, and counts as 0: subnormal numbers are slow
_DENSITY_AT_ZERO = 0.3989422804014327

# Mills's ratio as a quotient of polynomials, lowest power first: a near-minimax fit in 70-digit
# arithmetic, whose relative error on [0, 60] is 1e-16.
_NUMERATOR = (
    1.2533141373155001,
    1.9647978710930596,
    1.5218127128379912,
    0.7487715873906106,
    0.2555091070549755,
    0.06247302249753295,
    0.010947036769498463,
    0.001330714190492984,
    0.00010266546533378913,
    3.8908700582439115e-06,
)
_DENOMINATOR = (  # after a constant term of 1
    2.3655664472463362,
    2.601679813818718,
    1.756451741382135,
    0.808622239650521,
    0.26625080645592236,
    0.06379595515360391,
    0.011049702230176999,
    0.0013346050606208907,
    0.00010266546533317806,
    3.890870058246266e-06,
)


@formula
def _polynomial(z: float, c: tuple[float, ...]) -> float:
    """Ten coefficients, lowest power first, by Estrin's scheme."""
    z2 = z * z
    z4 = z2 * z2
    low = (c[0] + c[1] * z) + (c[2] + c[3] * z) * z2
    middle = (c[4] + c[5] * z) + (c[6] + c[7] * z) * z2
    return low + (middle + (c[8] + c[9] * z) * z4) * z4


@formula
def mills_ratio(z: float) -> float:
    """Φ(−z)/φ(z), for z ≥ 0."""
    z = where(z > 1e9, 1e9, z)  # so that the tenth power cannot overflow
    return _polynomial(z, _NUMERATOR) / (1 + z * _polynomial(z, _DENOMINATOR))


@formula
def density(z: float) -> float:
    """φ(z), which counts as 0 from |z| = FAR on."""
    far = fabs(z) >= FAR
    z = where(far, FAR, z)
    return where(far, 0.0, _DENSITY_AT_ZERO * exp(-z * z / 2))


@formula
def upper_tail(z: float) -> float:
    """1 − Φ(z), without cancellation: its relative error is about (1 + z²)·2e-16 up to FAR."""
    tail = density(z) * mills_ratio(fabs(z))
    return where(z < 0, 1 - tail, tail)


@formula
def normal_cdf(z: float) -> float:
    """Φ(z). Where 1 − Φ(z) is wanted, `upper_tail` keeps more digits."""
    return upper_tail(-z)
