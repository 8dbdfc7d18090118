"""The measured spectrum beside the true one, a measurement's waveforms, and the SOC estimates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from balance_gym.analysis import impedance
from balance_gym.analysis.impedance import Reading
from balance_gym.base.figures import new_figure


def plot_impedance(spectrum: Sequence[Reading], for_soc: Sequence[Reading]) -> Figure:
    """`spectrum` is at one SOC and C-rate, and `for_soc` at the frequency that the estimate uses."""
    figure = new_figure(13, 6.5)
    (magnitude, volts, ocv), (phase, amperes, error) = figure.subplots(2, 3)
    fastest = max(spectrum, key=lambda reading: reading.frequency_hz)

    measured_hz = [reading.frequency_hz for reading in spectrum]
    true_hz = np.geomspace(min(*measured_hz, 100) / 1.2, 12e3, 200)
    true_ohm = impedance.cell_impedance_ohm(fastest.soc, true_hz)
    magnitude.semilogx(true_hz, 1e3 * np.abs(true_ohm), label="true")
    magnitude.plot(measured_hz, [1e3 * reading.magnitude_ohm for reading in spectrum], "o", label="measured")
    magnitude.set(title=f"Spectrum at SOC {fastest.soc:g} and {fastest.c_rate:g}C", ylabel="|Z| (mΩ)")
    magnitude.legend()
    phase.semilogx(true_hz, np.angle(true_ohm, deg=True))
    phase.plot(measured_hz, [reading.phase_deg for reading in spectrum], "o")
    phase.set(xlabel="Frequency (Hz)", ylabel="Phase (°)")

    time_ms = np.linspace(0, 1e3 * impedance.CYCLES / fastest.frequency_hz, fastest.ripple.shape[1])
    volts.plot(time_ms, 1e3 * fastest.ripple[0])
    volts.set(title=f"Digitised ripple at {fastest.frequency_hz:.0f} Hz", ylabel="Cell voltage (mV)")
    amperes.plot(time_ms, 1e3 * fastest.ripple[1])
    amperes.set(xlabel="Time (ms)", ylabel="Cell current (mA)")

    true_soc = np.linspace(min(reading.soc for reading in for_soc), 1, 200)
    ocv.plot(true_soc, impedance.OCV_CELL.ocv(true_soc), color="black", linewidth=1, label="true OCV")
    for c_rate in sorted({reading.c_rate for reading in for_soc}):
        own = [reading for reading in for_soc if reading.c_rate == c_rate]
        soc, estimate_v = np.array([(reading.soc, reading.ocv_estimate_v) for reading in own]).T
        ocv.plot(soc, estimate_v, ".", label=f"{c_rate:g}C")
        error.plot(soc, 100 * ([impedance.estimate_soc(one_v) for one_v in estimate_v] - soc), ".-")
    ocv.set(title="SOC from the impedance at 1 kHz", ylabel="Estimated OCV (V)")
    ocv.legend()
    error.set(xlabel="True SOC", ylabel="Error of the estimate (points)")
    for axis in figure.axes:
        axis.grid(alpha=0.3)
    return figure
