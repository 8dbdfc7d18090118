"""The series/parallel pack, with passive or active cell balancing (Welsh 2009)."""

from balance_gym.core.pack.twin import FIELD
from balance_gym.core.registry import add_twins

# As in section 4.5, half an hour in town takes about 14 % of the charge, and then the pack rests.
_FIELD = {
    **FIELD,
    "cell": "lfp",
    "tolerance": 0.02,
    "load": "urban",
    "load_scale": 0.35,
    "rest_after_s": 1800.0,
}


def register() -> None:
    add_twins(
        "PCB",
        "Series/parallel pack with shunts (Welsh 2009)",
        f"{__name__}.config:PCBConfig",
        f"{__name__}.task:build_pcb",
        field=_FIELD,
    )
    add_twins(
        "ACB",
        "Series/parallel pack with a floating capacitor (Welsh 2009)",
        f"{__name__}.config:ACBConfig",
        f"{__name__}.task:build_acb",
        field=_FIELD,
    )
