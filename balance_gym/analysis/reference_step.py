"""A step of the module's voltage reference on the averaged converter (Huang 2016, figures 5.12 and 5.14)."""

from dataclasses import dataclass

import numpy as np

from balance_gym.analysis.converter import MODES, MODULE_RANGE_V, Converter, Mode
from balance_gym.analysis.small_signal import (
    COUNTS_PER_V,
    DELAY_S,
    FILTER_POLE,
    SAMPLE_S,
    duty_per_count,
    held,
    voltage_loop,
)
from balance_gym.base.errors import InputError

DUTY_RANGE = (0.1, 0.9)
"""Ours: the dissertation gives no limits, and a step of 2 V asks for more than a duty can be."""
DURATION_S = 0.04
SETTLING_BAND = 0.02
"""A share of the step, as the overshoot is."""


@dataclass(frozen=True)
class StepResponse:
    mode: Mode
    reference_v: float
    time_s: np.ndarray
    cell_a: np.ndarray
    module_v: np.ndarray

    def summary(self) -> dict[str, str | float]:
        """A response has settled if it stays in the band for the last quarter. If not, its time is NaN."""
        step_v = self.reference_v - self.module_v[0]
        # Not control.step_info, which raises for a response that never nears its reference.
        excess = (self.module_v - self.reference_v) / step_v
        outside = np.abs(excess) > SETTLING_BAND
        settling_s = np.nan if outside[-len(outside) // 4 :].any() else self.time_s[outside][-1] + SAMPLE_S
        return {
            "mode": self.mode,
            "reference_v": self.reference_v,
            "final_v": float(self.module_v[-1]),
            "settling_ms": float(1e3 * settling_s),
            "overshoot_percent": 100 * max(float(excess.max()), 0.0),
            "peak_cell_a": float(np.abs(self.cell_a).max()),
        }


def reference_step(converter: Converter, mode: Mode, reference_v: float) -> StepResponse:
    """The large-signal response from the operating point, with the sampled and delayed voltage loop."""
    if not 1e-6 <= abs(reference_v - converter.module_v) < np.inf:
        raise InputError(
            f"reference_v = {reference_v:g} is no step from module_v = {converter.module_v:g}: "
            "give another finite voltage."
        )
    # The compensator in parallel form, so that its integrator alone can wait while the duty is at a limit.
    numerator = voltage_loop(converter, mode).compensator.num[0][0] * COUNTS_PER_V * duty_per_count(mode)
    integral_gain, filter_gain = np.polyval(numerator, [1, FILTER_POLE]) * [1, -1] / (1 - FILTER_POLE)
    integral = duty = converter.duty(mode)
    filtered, state = 0.0, converter.equilibrium(mode)

    def advance(state: np.ndarray, duty: float, duration_s: float) -> np.ndarray:
        a, b = converter.equations(mode, duty)
        free, forced = held(a, b @ converter.inputs(mode), duration_s)
        return free @ state + forced[:, 0]

    time_s = np.arange(0, DURATION_S, SAMPLE_S)
    states = np.empty((len(time_s), 2))
    for sample in range(len(time_s)):
        states[sample] = state
        error_v = reference_v - state[1]
        asked = numerator[0] * error_v + integral + filtered
        old_duty, duty = duty, min(max(asked, DUTY_RANGE[0]), DUTY_RANGE[1])
        filtered = FILTER_POLE * filtered + filter_gain * error_v
        if duty == asked:
            integral += integral_gain * error_v
        state = advance(advance(state, old_duty, DELAY_S), duty, SAMPLE_S - DELAY_S)
    return StepResponse(mode, reference_v, time_s, states[:, 0], states[:, 1])


def published_steps(converter: Converter) -> list[StepResponse]:
    """To each end of the module's range, in both modes."""
    ends_v = [end_v for end_v in MODULE_RANGE_V if abs(end_v - converter.module_v) >= 1e-6]
    return [reference_step(converter, mode, end_v) for mode in MODES for end_v in ends_v]
