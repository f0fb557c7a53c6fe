"""Which files of a result folder are figures that cirrun drew."""

from contextlib import suppress
from pathlib import Path

FIGURES = (
    "convergence",
    "convergence_l1",
    "efficiency",
    "order_vs_a",
    "backstop",
    "path_errors",
    "trace",
    "bias",
    "bias_efficiency",
    "implied_volatility",
    "multilevel",
    "negativity",
    "checks",
)
FIGURE_FORMATS = ("png", "pdf", "svg", "eps")
FIGURE_MARK = "Drawn by cirrun"  # in each figure's metadata


def own_figures(folder: Path) -> list[Path]:
    """The figures in a folder that cirrun drew. A user's file of the same name lacks the mark."""
    own = []
    for path in (folder / f"{name}.{suffix}" for name in FIGURES for suffix in FIGURE_FORMATS):
        with suppress(OSError):
            if FIGURE_MARK.encode() in path.read_bytes():
                own.append(path)
    return own
