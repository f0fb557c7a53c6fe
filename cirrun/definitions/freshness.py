"""TRANSITIONAL: now in `fingerprint`."""

from cirrun.definitions.fingerprint import Needs, digest_of, needs_of

__all__ = ["Needs", "digest_of", "needs_of"]
