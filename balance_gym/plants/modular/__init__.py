"""The modular electro-thermal battery (Altaf and Egardt 2016), with half bridges or full bridges."""

from balance_gym.core.pack.twin import FIELD
from balance_gym.core.registry import add_twins


def register() -> None:
    field = {
        **FIELD,
        "faults": {**FIELD["faults"], "rating": (0.0, 0.0)},
        # Five modules must still meet the demand when the sixth drops out.
        "n_cells": 6,
        "demand_v": 11.5,
        "cell": "lfp",
    }
    for name, bridge in (("ModularUPC", "half"), ("ModularBPC", "full")):
        add_twins(
            name,
            f"Modular electro-thermal battery, {bridge} bridges (Altaf and Egardt 2016)",
            f"{__name__}.config:ModularConfig",
            f"{__name__}.task:build",
            plain={"bridge": bridge},
            field=field,
        )
