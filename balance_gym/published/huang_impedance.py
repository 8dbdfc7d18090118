"""Huang 2016, chapter 2: the impedance that the online measurement finds, simulated through the converter."""

from balance_gym.analysis.impedance import FREQUENCIES_HZ, PUBLISHED_OHM, SOC_FREQUENCY_HZ, measure
from balance_gym.published.rows import Case, Row

SOURCE = "Huang 2016"

_RESISTANCE = "The cell's series resistance, straight in SOC, is fitted to these two magnitudes."
_INDUCTANCE = "The cell's series inductance, 0.75 µH, is fitted to this minimum. Its 10 mΩ arc is assumed."
_GAIN = (
    "The dissertation gives no ADC range. Ours has a gain of 1 to 16 that follows the ripple, chosen for "
    "this figure: with one range for all frequencies, the error at 10 kHz is 5 %."
)
_RESONANCE = (
    "Chapter 2 gives no L and C, so the converter has those of chapter 5. They resonate at 537 Hz, "
    "where the ripple peaks. The dissertation does not name the frequencies of the cases that it counts."
)


def rows() -> list[Row]:
    found = [
        Case(SOURCE, f"Impedance at 1 kHz, SOC {soc:g}").compare(
            "magnitude_mohm",
            1e3 * published_ohm,
            1e3 * measure(SOC_FREQUENCY_HZ, soc).magnitude_ohm,
            relative=0.03,
            fitted=_RESISTANCE,
        )
        for soc, published_ohm in PUBLISHED_OHM.items()
    ]
    case, spectrum = Case(SOURCE, "Impedance from 100 Hz to 10 kHz"), [measure(f) for f in FREQUENCIES_HZ]
    least_hz = min(spectrum, key=lambda reading: reading.magnitude_ohm).frequency_hz
    error = max(abs(reading.impedance_summary()["error_percent"]) for reading in spectrum)
    ripple = 100 * max(reading.output_ripple for reading in spectrum)
    return [
        *found,
        case.compare("least_at_hz", 500, least_hz, relative=0.03, fitted=_INDUCTANCE),
        case.claim("worst_error_percent", "recovers |Z|", error, error <= 3, "≤ 3", fitted=_GAIN),
        case.claim("worst_output_ripple_percent", "under 10", ripple, ripple < 10, differs=_RESONANCE),
    ]
