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
