"""The control loops of a battery power module, as python-control systems (Huang 2016, chapter 5)."""

from dataclasses import dataclass
from functools import cache

import control
import numpy as np
from scipy.linalg import expm

from balance_gym.analysis.converter import Converter, Mode

SAMPLE_S = 1 / 75e3
DELAY_S = 1.5 / 150e3
"""From a sample to its duty: one and a half switching periods."""
COUNTS_PER_V, COUNTS_PER_DUTY = 11.13, 1024
SOC_SAMPLE_S = 1.0
CAPACITY_AS = 2.6 * 3600
FILTER_POLE = 0.6687
"""Of (5.38), whose denominator is (z − 1)(z − 0.6687) before rounding."""
DISCHARGE_CROSSOVER_HZ, DISCHARGE_MARGIN_DEG = 1530.0, 35.5


@dataclass(frozen=True)
class Margins:
    """At the highest crossover, and NaN without one."""

    crossover_hz: float
    phase_margin_deg: float
    gain_margin_db: float
    """How far the gain may rise."""
    stable: bool
    """Whether the closed loop's poles lie inside the unit circle, which the margins do not prove."""


@dataclass(frozen=True)
class Loop:
    plant: control.TransferFunction
    compensator: control.TransferFunction

    @property
    def gain(self) -> control.TransferFunction:
        return self.plant * self.compensator

    def frequencies_hz(self) -> np.ndarray:
        """Four decades up to the Nyquist frequency."""
        return np.geomspace(1e-4, 1 - 1e-9, 1000) / (2 * self.plant.dt)

    def closed_loop_poles(self) -> np.ndarray:
        return control.feedback(self.gain).poles()

    def margins(self) -> Margins:
        # From the frequency response: with poles this near z = 1, the polynomial method loses its digits.
        omega = 2 * np.pi * self.frequencies_hz()
        response = control.frd(self.gain(np.exp(1j * omega * self.plant.dt)), omega, smooth=True)
        gains, phases_deg, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
        at_nyquist = self.gain(-1).real
        gains = np.append(gains, -1 / at_nyquist if at_nyquist < 0 else np.inf)
        crossover, phase_deg = max(zip(crossovers, phases_deg, strict=True), default=(np.nan, np.nan))
        return Margins(
            float(crossover / (2 * np.pi)),
            float(phase_deg),
            float(20 * np.log10(min(gains[gains > 1], default=np.nan))),
            bool(np.abs(self.closed_loop_poles()).max() < 1),
        )


def loops(converter: Converter | None = None) -> dict[str, Loop]:
    """Every loop, with the published converter's compensators whatever `converter` is."""
    converter = converter or Converter()
    charging = converter.small_signal("charge")

    def cell_loop(output: str, numerator: list[float]) -> Loop:
        plant = control.tf(charging[output, "duty"].sample(SAMPLE_S))
        return Loop(plant, control.tf(numerator, [1, -1], SAMPLE_S))

    return {
        "discharge: module voltage": voltage_loop(converter, "discharge"),
        "discharge: SOC": _soc_loop(converter, "discharge", [1700529423.7]),  # (5.21)
        "constant current: module voltage": voltage_loop(converter, "charge"),
        "constant current: SOC": _soc_loop(converter, "charge", [3.379e9, -1.46e8]),  # (5.40)
        "constant current: cell current": cell_loop("cell_a", [1.236, -1.184]),  # (5.41), (5.42)
        "constant voltage: cell voltage": cell_loop("cell_v", [19.02, -18.22]),  # (5.44), (5.45)
    }


def voltage_loop(converter: Converter, mode: Mode) -> Loop:
    """From PWM counts to ADC counts: (5.18) with a compensator of our design, or (5.37) with (5.38)."""
    numerator = _discharge_numerator() if mode == "discharge" else [449.9, -874.8, 425.2]
    return Loop(_voltage_plant(converter, mode), control.tf(numerator, np.poly([1, FILTER_POLE]), SAMPLE_S))


def duty_per_count(mode: Mode) -> float:
    """In charge, more duty lowers the module's voltage, so the modulator inverts."""
    return (1 if mode == "discharge" else -1) / COUNTS_PER_DUTY


def held(a: np.ndarray, b: np.ndarray, duration_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Φ and Γ of x⁺ = Φ x + Γ u, for one input that is held for `duration_s`."""
    both = expm(np.vstack([np.column_stack([a, b]), np.zeros(len(a) + 1)]) * duration_s)
    return both[:-1, :-1], both[:-1, -1:]


def _voltage_plant(converter: Converter, mode: Mode) -> control.TransferFunction:
    """The delay is a fraction of a sample, so each sample sees the old duty and then the new one."""
    plant = converter.small_signal(mode)["module_v", "duty"]
    (early, by_old), (late, by_new) = (held(plant.A, plant.B, t) for t in (DELAY_S, SAMPLE_S - DELAY_S))
    a = np.block([[late @ early, late @ by_old], [np.zeros((1, 3))]])
    sampled = control.ss(a, np.vstack([by_new, [[1]]]), np.append(plant.C, 0), 0, SAMPLE_S)
    return control.tf(sampled) * (COUNTS_PER_V * duty_per_count(mode))


@cache
def _discharge_numerator() -> np.ndarray:
    """K (z − a)² over the denominator of (5.38), with the crossover and phase margin published for (5.19).

    The printed (5.19) repeats the plant's denominator and gives an unstable loop.
    """
    z = np.exp(2j * np.pi * DISCHARGE_CROSSOVER_HZ * SAMPLE_S)
    wanted_gain = np.exp(1j * np.radians(DISCHARGE_MARGIN_DEG - 180))
    needed = wanted_gain * (z - 1) * (z - FILTER_POLE) / _voltage_plant(Converter(), "discharge")(z)
    zero = z.real - z.imag / np.tan(np.angle(needed) % (2 * np.pi) / 2)
    return abs(needed / (z - zero) ** 2) * np.poly([zero, zero])


def _soc_loop(converter: Converter, mode: Mode, numerator: list[float]) -> Loop:
    """(5.20) or (5.39) as printed, where the SOC is one sample's change (5.17) and not its sum.

    The voltage loop settles within the SOC's sample, so only its DC gain counts. Each of the two holds is
    a delay of one sample.
    """
    dc_gain = converter.small_signal(mode).dcgain()
    cell_a_per_count = dc_gain[0, 0] / dc_gain[1, 0] / COUNTS_PER_V
    gain = cell_a_per_count * SAMPLE_S / CAPACITY_AS * converter.module_v
    return Loop(control.tf(gain, [1, 0, 0], SOC_SAMPLE_S), control.tf(numerator, [1, -1], SOC_SAMPLE_S))
