"""Matplotlib figures that need no display."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from balance_gym.base.atomic import atomic_path
from balance_gym.base.errors import unknown


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure(figsize=(width_in, height_in), dpi=100, layout="constrained")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure in the format that the path's suffix names."""
    suffix = Path(path).suffix.lower()
    known = (".png", ".svg", ".pdf", ".jpg")
    if suffix not in known:
        raise unknown(f"picture format of {path}:", suffix, known)
    with atomic_path(path) as scratch:
        figure.savefig(scratch)


def time_unit(duration_s: float) -> tuple[str, float]:
    """The unit that suits a time axis of this length, and its size in s."""
    units = (("h", 3600.0, 4 * 3600.0), ("min", 60.0, 300.0), ("s", 1.0, 1.0))
    fitting = ((name, size_s) for name, size_s, from_s in units if duration_s >= from_s)
    return next(fitting, ("ms", 1e-3) if duration_s else ("s", 1.0))
