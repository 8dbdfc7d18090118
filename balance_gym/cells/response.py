"""A cell's voltage under a recorded current, at whatever times it was sampled.

A sample's current is taken to have flowed since the sample before, as cyclers log it.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from balance_gym.cells.model import Cell


def intervals_s(time_s: np.ndarray) -> np.ndarray:
    return np.diff(time_s, prepend=time_s[0])


def discharged_ah(time_s: np.ndarray, current_a: np.ndarray) -> np.ndarray:
    """The charge taken out since the first sample."""
    return np.cumsum(current_a * intervals_s(time_s)) / 3600


def before_each(values: np.ndarray) -> np.ndarray:
    """The value at the start of each sample's interval, where the parameters are looked up."""
    return np.concatenate([values[:1], values[:-1]])


def rc_voltage_v(decay: np.ndarray, settled_v: np.ndarray) -> np.ndarray:
    """An RC pair from rest, stepped exactly: v[k] = decay[k]·v[k−1] + (1 − decay[k])·settled[k]."""
    # The recursion is a bidiagonal system, which LAPACK solves without a Python loop.
    bands = np.ones((2, len(decay)), order="F")
    bands[1, :-1] = -decay[1:]
    return dtbtrs(bands, (1 - decay) * settled_v, uplo="L", diag="U")[0]


def terminal_voltage_v(cell: Cell, time_s: np.ndarray, current_a: np.ndarray, start_soc: float) -> np.ndarray:
    """The voltage at each sample of a cell that starts at rest. Discharge current is positive."""
    soc = start_soc - discharged_ah(time_s, current_a) / cell.capacity_ah
    soc_before = before_each(soc)

    def either_way(
        discharge: float | tuple[float, ...], charge: float | tuple[float, ...] | None
    ) -> np.ndarray:
        values = cell.parameter(discharge, soc_before)
        if charge is None:
            return values
        return np.where(current_a < 0, cell.parameter(charge, soc_before), values)

    voltage_v = cell.ocv(soc) - current_a * either_way(cell.r0_ohm, cell.charge_r0_ohm)
    for pair in cell.rc:
        decay = np.exp(-intervals_s(time_s) / either_way(pair.tau_s, pair.charge_tau_s))
        voltage_v -= rc_voltage_v(
            decay, current_a * either_way(pair.resistance_ohm, pair.charge_resistance_ohm)
        )
    return voltage_v


def soc_at_ocv(cell: Cell, ocv_v: float) -> float:
    """The SOC at which the cell rests at this voltage, kept within 0 to 1."""
    soc = np.unique([0.0, *cell.ocv_soc, 1.0])
    return float(np.interp(ocv_v, cell.ocv(soc), soc))
