"""What a controller of the SIMO converter knows: the duty and the reset time that deliver a current."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

_DEMANDS, _INPUTS, _HALVINGS = 161, 5, 14
_MOST_DEMAND = 2.5
"""Times the highest load."""


@dataclass(frozen=True)
class Turn:
    """One output's part of the frame. A demand is a current, as a mean over the whole frame."""

    config: Any
    output: int
    inductance_h: float
    capacitance_f: float
    margin: float

    @cached_property
    def joined_s(self) -> float:
        return self.config.slots_s[self.output] - self.config.dead_time_s

    @cached_property
    def refill_a(self) -> float:
        """The current that charges the capacitor to the reference in one frame."""
        return self.capacitance_f * self.config.reference_v[self.output] * self.config.frame_hz

    def reset_s(self, demand_a: Any, duty: Any) -> Any:
        """(6.14) drains the current's valley. A reset may begin at its peak: an off-time more."""
        config = self.config
        off_s, mean_a = (1 - duty) / config.switching_hz, demand_a * config.dt_s / self.joined_s
        valley_s = mean_a * self.inductance_h / config.reference_v[self.output] - off_s / 2
        # A reset that took most of the turn would starve the output, which would then ask for a longer one.
        longest_s = min(config.longest_reset_s, self.joined_s / 2)
        return np.minimum(self.margin * (valley_s * (valley_s > 0) + off_s), longest_s)

    def delivered_a(self, demand_a: np.ndarray, duty: np.ndarray, input_v: np.ndarray) -> np.ndarray:
        """By the trapezoidal rule, from an empty inductor, on the ripple that a load of `demand_a` makes."""
        config, joined_s, period_s = self.config, self.joined_s, 1 / self.config.switching_hz
        reset_s, henry, ohm = self.reset_s(demand_a, duty), self.inductance_h, config.resistance_ohm
        current_a, charge_as = np.zeros_like(duty), np.zeros_like(duty)
        for start_s in np.arange(0, joined_s, period_s):
            pulse_s = np.clip(joined_s - start_s - reset_s, 0, duty * period_s)
            for drive_v, time_s in ((input_v, pulse_s), (0, min(joined_s - start_s, period_s) - pulse_s)):
                surplus_as = charge_as - demand_a * (start_s + (config.dt_s - joined_s) / 2)
                output_v = config.reference_v[self.output] + surplus_as / self.capacitance_f
                across_v = drive_v - output_v - ohm * current_a
                end_a = np.maximum(current_a + across_v * time_s / (henry + ohm * time_s / 2), 0)
                dry_s = henry * current_a / np.maximum(-across_v - ohm * current_a / 2, 1e-30)
                charge_as += (current_a + end_a) / 2 * np.where(end_a > 0, time_s, dry_s)
                current_a = end_a
        return charge_as / config.dt_s


class DutyTable:
    """The duty that delivers a demand at the reference voltage, tabulated over the input voltage."""

    def __init__(self, turn: Turn) -> None:
        config = turn.config
        self.most_a = _MOST_DEMAND * config.highest_load_a
        self._lowest_v, self._span_v = 0.99 * config.lowest_input_v, 1.01 * config.input_v
        self._span_v -= self._lowest_v
        # In discontinuous conduction the duty goes with the root of the demand, so the grid does too.
        demand_a, input_v = np.meshgrid(
            self.most_a * np.linspace(0, 1, _DEMANDS) ** 2,
            self._lowest_v + self._span_v * np.linspace(0, 1, _INPUTS),
        )
        highest = config.highest_duty[turn.output]
        duty = np.zeros_like(demand_a)
        for halving in range(1, _HALVINGS + 1):
            higher = duty + highest / 2**halving
            duty = np.where(turn.delivered_a(demand_a, higher, input_v) < demand_a, higher, duty)
        self._duty = duty.tolist()

    def __call__(self, demand_a: float, input_v: float) -> float:
        row, down = _place((input_v - self._lowest_v) / self._span_v, _INPUTS)
        column, across = _place((max(demand_a, 0.0) / self.most_a) ** 0.5, _DEMANDS)
        near, far = self._duty[row], self._duty[row + 1]
        left = near[column] + down * (far[column] - near[column])
        return left + across * (near[column + 1] + down * (far[column + 1] - near[column + 1]) - left)


def _place(share: float, points: int) -> tuple[int, float]:
    along = min(max(share, 0.0), 1.0) * (points - 1)
    index = min(int(along), points - 2)
    return index, along - index


duty_table = lru_cache(maxsize=64)(DutyTable)
