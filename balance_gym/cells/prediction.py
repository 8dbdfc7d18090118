"""How well a cell predicts a measurement."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from balance_gym.base.errors import InputError
from balance_gym.cells.model import Cell
from balance_gym.cells.response import discharged_ah, soc_at_ocv, terminal_voltage_v

LEAST_SAMPLES = 20
SOC_SLACK = 0.02
"""How far outside 0 to 1 the errors of counting charge may take the SOC."""


@dataclass(frozen=True)
class Prediction:
    """A cell's answer to a measured current, beside the measured voltage."""

    cell: Cell
    time_s: np.ndarray
    current_a: np.ndarray
    measured_v: np.ndarray
    soc: np.ndarray
    voltage_v: np.ndarray

    @property
    def rmse_v(self) -> float:
        return float(np.sqrt(np.mean((self.voltage_v - self.measured_v) ** 2)))

    @property
    def max_error_v(self) -> float:
        return float(np.max(np.abs(self.voltage_v - self.measured_v)))


def check_cell(
    cell: Cell, time_s: ArrayLike, current_a: ArrayLike, voltage_v: ArrayLike, start_soc: float | None = None
) -> Prediction:
    """Predict a measurement that starts at rest, with discharge positive. Nothing is fitted to it.

    Without `start_soc`, the first sample's voltage gives the SOC.
    """
    time_s, current_a, voltage_v = sound_samples(time_s, current_a, voltage_v)
    require_soc(start_soc)
    if start_soc is None:
        r0_ohm = cell.parameter(cell.r0_ohm, soc_at_ocv(cell, voltage_v[0]))
        start_soc = soc_at_ocv(cell, voltage_v[0] + current_a[0] * r0_ohm)
    soc = start_soc - discharged_ah(time_s, current_a) / cell.capacity_ah
    if soc.min() < -SOC_SLACK or soc.max() > 1 + SOC_SLACK:
        warnings.warn(
            f"The measurement takes a cell of {cell.capacity_ah:.4g} Ah from SOC {soc.max():.2f} to "
            f"{soc.min():.2f}, outside 0 to 1: the capacity or the starting SOC is wrong.",
            stacklevel=2,
        )
    predicted_v = terminal_voltage_v(cell, time_s, current_a, start_soc)
    return Prediction(cell, time_s, current_a, voltage_v, soc, predicted_v)


def sound_samples(*columns: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    time_s, current_a, voltage_v = (np.asarray(column, dtype=float) for column in columns)
    if time_s.ndim != 1 or not time_s.shape == current_a.shape == voltage_v.shape:
        raise InputError(
            f"Time, current and voltage have the shapes {time_s.shape}, {current_a.shape} and "
            f"{voltage_v.shape}: give three sequences of one length."
        )
    if len(time_s) < LEAST_SAMPLES:
        raise InputError(f"The measurement has {len(time_s)} samples: give at least {LEAST_SAMPLES}.")
    for wrong, cause in (
        (~np.isfinite(time_s + current_a + voltage_v), "is not a finite number"),
        (np.diff(time_s, prepend=time_s[0]) < 0, "goes back in time"),
        (voltage_v <= 0, "has a voltage that is not positive"),
    ):
        if wrong.any():
            raise InputError(f"Sample {wrong.argmax() + 1} of the measurement {cause}: remove or correct it.")
    if time_s[-1] == time_s[0]:
        raise InputError(f"Every sample is at {time_s[0]:g} s: give the time at which each was taken.")
    return time_s, current_a, voltage_v


def require_soc(start_soc: float | None) -> None:
    if start_soc is not None and not 0 <= start_soc <= 1:
        raise InputError(f"The starting SOC is {start_soc:g}: give a fraction from 0 to 1.")
