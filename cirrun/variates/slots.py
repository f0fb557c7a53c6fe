"""TRANSITIONAL: now in `draws`."""

from cirrun.variates.draws import normals, uniforms  # noqa: F401
