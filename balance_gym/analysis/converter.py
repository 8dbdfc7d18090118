"""A battery power module's converter, averaged over its switching (Huang 2016, sections 5.2 and 5.3).

The states are the cell's current and the module's voltage. As in the dissertation, currents are positive
in the direction of the mode, and the duty is the lower switch's in discharge and the upper one's in charge.
"""

from typing import Literal, Self

import control
import numpy as np
from pydantic import Field, model_validator

from balance_gym.base.config import Config

Mode = Literal["discharge", "charge"]
MODES: tuple[Mode, Mode] = ("discharge", "charge")
MODULE_RANGE_V = (6.0, 10.0)


class Converter(Config):
    """The power stage and its operating point. The defaults are tables 5.1 to 5.3."""

    inductance_h: float = Field(default=100e-6, ge=1e-7, le=0.1)
    capacitance_f: float = Field(default=220e-6, ge=1e-6, le=1)
    ocv_v: float = Field(default=3.7, ge=0.5, le=1000)
    cell_ohm: float = Field(default=0.065, ge=1e-5, le=100)
    module_v: float = Field(default=8.0, ge=0.5, le=1000)
    discharge_pack_a: float = Field(default=0.65, ge=1e-3, le=1000)
    charge_pack_a: float = Field(default=0.615, ge=1e-3, le=1000)

    @model_validator(mode="after")
    def _module_voltage_is_reachable(self) -> Self:
        lowest_v = self.ocv_v + self.cell_ohm * self.charge_pack_a
        if self.module_v <= lowest_v:
            raise ValueError(
                f"module_v = {self.module_v:g} is unreachable: the converter only steps up from the cell, "
                f"which charges at {lowest_v:.3g} V. Raise module_v or lower ocv_v"
            )
        most_w, asked_w = self.ocv_v**2 / (4 * self.cell_ohm), self.module_v * self.discharge_pack_a
        if asked_w >= most_w:
            raise ValueError(
                f"module_v = {self.module_v:g} is unreachable: the load takes {asked_w:.3g} W and the cell "
                f"gives at most {most_w:.3g} W. Lower cell_ohm or raise ocv_v"
            )
        return self

    def equations(self, mode: Mode, duty: float) -> tuple[np.ndarray, np.ndarray]:
        """A and B of dx/dt = A x + B (OCV, pack current): (5.5) and (5.6), or (5.26) and (5.27)."""
        way, coupled = (1, 1 - duty) if mode == "discharge" else (-1, duty)
        storage = np.array([[self.inductance_h], [self.capacitance_f]])
        a = np.array([[-self.cell_ohm, -way * coupled], [way * coupled, 0]])
        return a / storage, np.diag([way, -way]) / storage

    def inputs(self, mode: Mode) -> np.ndarray:
        return np.array([self.ocv_v, self.discharge_pack_a if mode == "discharge" else self.charge_pack_a])

    def duty(self, mode: Mode) -> float:
        """The duty that holds `module_v`: (5.7) or (5.28), solved for it."""
        way = 1 if mode == "discharge" else -1
        drop_v = way * self.cell_ohm * self.inputs(mode)[1]
        coupled = float(np.roots([self.module_v, -self.ocv_v, drop_v]).max())
        return 1 - coupled if mode == "discharge" else coupled

    def equilibrium(self, mode: Mode) -> np.ndarray:
        a, b = self.equations(mode, self.duty(mode))
        return np.linalg.solve(a, -b @ self.inputs(mode))

    def small_signal(self, mode: Mode) -> control.StateSpace:
        """The linearisation (5.9) or (5.30). Index it by name: `system["module_v", "duty"]` is G_vd."""
        a, b = self.equations(mode, self.duty(mode))
        per_duty = (self.equations(mode, 1)[0] - self.equations(mode, 0)[0]) @ self.equilibrium(mode)
        cell_v_per_a = -self.cell_ohm if mode == "discharge" else self.cell_ohm
        return control.ss(
            a,
            np.column_stack([per_duty, b[:, 1]]),
            [[1, 0], [0, 1], [cell_v_per_a, 0]],
            0,
            inputs=["duty", "pack_a"],
            outputs=["cell_a", "module_v", "cell_v"],
        )

    def summary(self, mode: Mode) -> dict[str, str | float]:
        """The operating point, and the resonance and the zero of G_vd. A positive zero is on the right."""
        plant = self.small_signal(mode)["module_v", "duty"]
        return {
            "mode": mode,
            "duty": self.duty(mode),
            "cell_a": float(self.equilibrium(mode)[0]),
            "resonance_hz": float(np.sqrt(np.linalg.det(plant.A)) / (2 * np.pi)),
            "zero_hz": float(plant.zeros()[0].real / (2 * np.pi)),
        }
