"""The single-inductor multiple-output buck converter (Huang 2016, chapter 6)."""

from balance_gym.core.registry import add_twins


def register() -> None:
    add_twins(
        "SIMO",
        "Single-inductor multiple-output buck converter (Huang 2016)",
        f"{__name__}.config:SimoConfig",
        f"{__name__}.task:build",
        field={
            "spread": {"inductance": (0.8, 1.2), "capacitance": (0.8, 1.2)},
            "input_sag": 0.2,
            "load_steps": 8,
            "sensors": {},
        },
    )
