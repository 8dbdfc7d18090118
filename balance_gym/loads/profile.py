"""A load against time, and its means over the steps of a plant."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from balance_gym.base.errors import InputError

QUANTITIES = ("current_a", "power_w", "speed_m_s")


@dataclass(frozen=True, eq=False, repr=False)
class Load:
    """`time_s` and one of `current_a`, `power_w` and `speed_m_s`. Discharge is positive.

    The load runs straight from sample to sample, so two samples at one time make a jump.
    An episode that outlasts it starts it again.
    """

    time_s: np.ndarray
    current_a: np.ndarray | None = None
    power_w: np.ndarray | None = None
    speed_m_s: np.ndarray | None = None

    def __post_init__(self) -> None:
        given = [name for name in QUANTITIES if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(f"A load takes exactly one of {', '.join(QUANTITIES)}; it was given {given}.")
        for name in ("time_s", *given):
            object.__setattr__(self, name, _samples(name, getattr(self, name)))
        if len(self.values) != len(self.time_s):
            raise InputError(
                f"The load has {len(self.time_s)} times and {len(self.values)} values: give one per time."
            )
        backwards = np.flatnonzero(np.diff(self.time_s) < 0)
        if backwards.size:
            at = backwards[0] + 1
            raise InputError(f"The load's time_s[{at}] = {self.time_s[at]:g} runs backwards: sort by time.")
        if self.duration_s == 0:
            raise InputError("The load lasts 0 s: give at least two different times.")

    @property
    def quantity(self) -> str:
        return next(name for name in QUANTITIES if getattr(self, name) is not None)

    @property
    def values(self) -> np.ndarray:
        return getattr(self, self.quantity)

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    def digest(self) -> str:
        """Equal for equal loads, on any machine."""
        samples = np.concatenate([self.time_s, self.values]).astype("<f8")
        return hashlib.sha256(self.quantity.encode() + samples.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Load) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())

    def __repr__(self) -> str:
        return f"Load({self.quantity}, {len(self.time_s)} samples over {self.duration_s:g} s)"


def _samples(name: str, given: Any) -> np.ndarray:
    try:
        samples = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The load's {name} must be a list of numbers: {error}.") from None
    if samples.ndim != 1 or len(samples) < 2:
        raise InputError(f"The load's {name} has shape {samples.shape}: give a list of at least 2 numbers.")
    if not np.isfinite(samples).all():
        at = np.flatnonzero(~np.isfinite(samples))[0]
        raise InputError(f"The load's {name}[{at}] is {samples[at]}: every sample must be finite.")
    samples.flags.writeable = False
    return samples


def step_means(time_s: np.ndarray, values: np.ndarray, dt_s: float, steps: int) -> np.ndarray:
    """The exact mean of a repeating, piecewise-linear signal over each step, so charge is conserved."""
    time_s = time_s - time_s[0]
    widths_s = np.diff(time_s)
    area = np.concatenate([[0.0], np.cumsum(widths_s * (values[:-1] + values[1:]) / 2)])
    laps, edge_s = np.divmod(np.arange(steps + 1) * dt_s, time_s[-1])
    piece = np.searchsorted(time_s, edge_s, side="right") - 1
    into_s = edge_s - time_s[piece]
    at_edge = values[piece] + (values[piece + 1] - values[piece]) * into_s / widths_s[piece]
    return np.diff(laps * area[-1] + area[piece] + into_s * (values[piece] + at_edge) / 2) / dt_s
