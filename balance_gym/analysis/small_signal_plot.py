"""The Bode plot of each loop with its margins, and the reference steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from balance_gym.analysis.converter import MODES
from balance_gym.analysis.reference_step import StepResponse
from balance_gym.analysis.small_signal import Loop
from balance_gym.base.figures import new_figure


def plot_small_signal(loops: Mapping[str, Loop], steps: Sequence[StepResponse]) -> Figure:
    figure = new_figure(16, 9)
    grid: Any = figure.subfigures(2, 4)
    for place, (name, loop) in zip(grid[:, :3].T.flat, loops.items(), strict=True):
        _draw_bode(place.subplots(2, sharex=True), name, loop)
    for place, mode in zip(grid[:, 3], MODES, strict=True):
        volts, amperes = place.subplots(2, sharex=True)
        for step in (step for step in steps if step.mode == mode):
            volts.plot(1e3 * step.time_s, step.module_v)
            volts.axhline(step.reference_v, color="black", linestyle=":", linewidth=1)
            amperes.plot(1e3 * step.time_s, step.cell_a)
        volts.set(title=f"{mode}: reference steps\n", ylabel="Module voltage (V)")
        amperes.set(xlabel="Time (ms)", ylabel="Cell current (A)")
    for axis in figure.axes:
        axis.grid(alpha=0.3)
    return figure


def _draw_bode(axes: Any, name: str, loop: Loop) -> None:
    gain, phase = axes
    frequency_hz, margins = loop.frequencies_hz(), loop.margins()
    z = np.exp(2j * np.pi * frequency_hz * loop.plant.dt)
    for system, style, label in ((loop.plant, "--", "plant"), (loop.gain, "-", "with compensator")):
        response = system(z)
        phase_deg = np.degrees(np.unwrap(np.angle(response)))
        # Of the branches 360° apart, the one from which the margin is read against −180°.
        at = np.searchsorted(frequency_hz, np.nan_to_num(margins.crossover_hz))
        gain.semilogx(frequency_hz, 20 * np.log10(np.abs(response)), style, label=label)
        phase.semilogx(frequency_hz, phase_deg - 360 * np.round((phase_deg[at] + 135) / 360), style)
    for axis, level in ((gain, 0), (phase, -180)):
        axis.axhline(level, color="black", linewidth=0.7)
        axis.axvline(margins.crossover_hz, color="black", linestyle=":", linewidth=1)
    found = f"{margins.crossover_hz:.5g} Hz, {margins.phase_margin_deg:.1f}°, {margins.gain_margin_db:.1f} dB"
    verdict = ("no crossover" if np.isnan(margins.crossover_hz) else found) + ", unstable" * (
        not margins.stable
    )
    gain.set(title=f"{name}\n{verdict}", ylabel="Gain (dB)")
    gain.legend(fontsize="small")
    phase.set(xlabel="Frequency (Hz)", ylabel="Phase (°)")
