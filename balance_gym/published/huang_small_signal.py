"""Huang 2016, chapter 5: the converter's small-signal models, its loops' margins and the reference steps."""

import control
import numpy as np

from balance_gym.analysis.converter import MODES, Converter
from balance_gym.analysis.reference_step import published_steps
from balance_gym.analysis.small_signal import SAMPLE_S, Loop, loops
from balance_gym.published.rows import Case, Row

SOURCE = "Huang 2016"

_MISPRINT = "The denominator of (5.19) repeats the plant's. As printed, the loop is unstable."
_REDESIGNED = (
    "The gain and the double zero of a compensator K (z − a)² / ((z − 1)(z − 0.6687)) are solved for this "
    "crossover and margin, since (5.19) is misprinted."
)
_HOLDS = (
    "The dissertation does not say how (5.20) and (5.39) are discretised. Each of their two holds is read as "
    "a delay of one SOC sample, which is the reading that gives its margins. The gains are as printed."
)
_SLOW_POLE = (
    "The margins match, but the closed loop has a pole at z = 1.0045. The model feeds the converter from a "
    "current source, so (5.35) has a right-half-plane zero and a negative DC gain. The printed (5.41) has "
    "the same zero. A source that holds the module's voltage would have none."
)
_DUTIES = {"discharge": 0.5492, "charge": 0.4731}
_NUMERATORS = {
    "discharge: module voltage": ("(5.18)", (-0.0002276, -0.0002599, 0.0007946)),
    "constant current: module voltage": ("(5.37)", (0.0002245, 0.0006576, -0.0005437)),
}
_MARGINS = {
    "discharge: module voltage": ("our compensator", 1530, 35.5, _REDESIGNED),
    "discharge: SOC": ("(5.21)", 0.0517, 42.9, _HOLDS),
    "constant current: module voltage": ("(5.38)", 5420, 51, ""),
    "constant current: SOC": ("(5.40)", 0.0851, 45.2, _HOLDS),
    "constant current: cell current": ("(5.42)", 16_800, 48.8, ""),
    "constant voltage: cell voltage": ("(5.45)", 16_800, 48.8, ""),
}


def rows() -> list[Row]:
    converter, all_loops = Converter(), loops()
    return [*_model_rows(converter, all_loops), *_margin_rows(all_loops), *_step_rows(converter)]


def _model_rows(converter: Converter, all_loops: dict[str, Loop]) -> list[Row]:
    case = Case(SOURCE, "Converter")
    found = [case.compare(f"{m}_duty", _DUTIES[m], converter.duty(m), relative=0.03) for m in MODES]
    zero_hz = float(converter.summary("discharge")["zero_hz"])
    found.append(case.compare("right_half_plane_zero_hz", 3870, zero_hz, relative=0.03))
    for name, (equation, numerator) in _NUMERATORS.items():
        case, plant = Case(SOURCE, f"Sampled plant {equation}"), all_loops[name].plant
        for power, printed, ours in zip((2, 1, 0), numerator, plant.num[0][0][-3:], strict=True):
            found.append(case.compare(f"numerator_z{power}", printed, ours, relative=0.03))
        # 3 % on these coefficients would let the poles lie anywhere.
        _, linear, constant, _ = plant.den[0][0]
        printed_text, our_text = "z² − 1.99 z + 0.9914", f"z² − {-linear:.4g} z + {constant:.4g}"
        found.append(case.claim("denominator", printed_text, our_text, our_text == printed_text, "4 digits"))
    return found


def _margin_rows(all_loops: dict[str, Loop]) -> list[Row]:
    misprinted = control.tf([0.06059, -0.06007], [1, -1.99, 0.9914], SAMPLE_S)
    margins = Loop(all_loops["discharge: module voltage"].plant, misprinted).margins()
    ours = f"{margins.crossover_hz:.0f} Hz, {margins.phase_margin_deg:.1f}°" if margins.stable else "unstable"
    matches = abs(margins.crossover_hz / 1530 - 1) <= 0.03 and abs(margins.phase_margin_deg - 35.5) <= 2
    case = Case(SOURCE, "Discharge: module voltage loop, with (5.19)")
    found = [
        case.claim(
            "margins", "1530 Hz, 35.5°", ours, margins.stable and matches, "±3 %, ±2°", differs=_MISPRINT
        )
    ]
    for name, (compensator, crossover_hz, margin_deg, fitted) in _MARGINS.items():
        case = Case(SOURCE, f"{name[0].upper()}{name[1:]} loop, with {compensator}")
        margins = all_loops[name].margins()
        found += [
            case.compare("crossover_hz", crossover_hz, margins.crossover_hz, relative=0.03, fitted=fitted),
            case.compare("phase_margin_deg", margin_deg, margins.phase_margin_deg, absolute=2, fitted=fitted),
        ]
        if not margins.stable:
            reason = _SLOW_POLE * (": cell" in name)
            found.append(case.claim("closed_loop", "stable", "unstable", False, differs=reason))
    return found


def _step_rows(converter: Converter) -> list[Row]:
    found = []
    for step in published_steps(converter):
        case = Case(SOURCE, f"Reference step to {step.reference_v:g} V in {step.mode}")
        settles = bool(np.isfinite(float(step.summary()["settling_ms"])))
        final_v = float(step.module_v[-1])
        found.append(case.claim("settled_v", step.reference_v, final_v, settles, "±2 % of the step"))
    return found
