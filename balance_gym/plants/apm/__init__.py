"""The battery-balancing auxiliary power module (Preindl 2017)."""

from balance_gym.core.pack.twin import FIELD
from balance_gym.core.registry import add_twins


def register() -> None:
    add_twins(
        "APM",
        "Battery-balancing auxiliary power module (Preindl 2017)",
        f"{__name__}.config:APMConfig",
        f"{__name__}.task:build",
        field={
            **FIELD,
            # Three or four NCA cells in parallel, under a load that takes a tenth of them in the hour.
            "cell": "nca",
            "resistance_scale": 0.28,
            "load": "urban",
            "load_scale": 0.15,
            "lv_switched_load_a": 1.0,
            # From 0.6, a pack with a weak link cannot both stay balanced and fill the battery in the hour.
            "start_lv_soc": (0.8, 0.9),
            "tolerance": 0.02,
            "lv_tolerance": 0.02,
        },
    )
