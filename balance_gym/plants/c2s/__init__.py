"""The cell-to-stack flyback pack (McCurlie 2016)."""

from balance_gym.core.pack.twin import FIELD
from balance_gym.core.registry import add_twins


def register() -> None:
    add_twins(
        "C2S",
        "Cell-to-stack flyback pack (McCurlie 2016)",
        f"{__name__}.config:C2SConfig",
        f"{__name__}.task:build",
        # Two NCA cells in parallel, as on the bench, under a load that takes a fifth of them in 5 h.
        field={**FIELD, "cell": "nca", "resistance_scale": 0.5, "load": "urban", "load_scale": 0.05},
    )
