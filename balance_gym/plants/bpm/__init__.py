"""The string of battery power modules (Huang 2016), under a load and on a charger."""

from balance_gym.core.pack.twin import FIELD
from balance_gym.core.registry import add_twins

# Eight modules make 60 V, which seven can still hold.
_FIELD = {
    **FIELD,
    "faults": {**FIELD["faults"], "rating": (0.0, 0.0)},
    "n_cells": 8,
    "module_v": 7.5,
    "tolerance": 0.02,
}


def register() -> None:
    add_twins(
        "BPM",
        "String of battery power modules under load (Huang 2016)",
        f"{__name__}.config:BPMConfig",
        f"{__name__}.task:build",
        field={**_FIELD, "load": "urban", "load_scale": 0.45},
    )
    add_twins(
        "BPMCharge",
        "String of battery power modules on a charger (Huang 2016)",
        f"{__name__}.config:BPMChargeConfig",
        f"{__name__}.task:build",
        # Under SOC 0.15 the voltage of a charging NCA cell falls as it fills, which misleads the estimator.
        field={
            **_FIELD,
            "start_mean_soc": (0.25, 0.35),
            "charge_current_factor": (0.8, 1.2),
            "end_when_charged": False,
        },
    )
