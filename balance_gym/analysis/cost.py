"""What a pack costs with each kind of balancing (Preindl 2017, table I), and where they break even."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from balance_gym.base.config import Config, Fraction, NonNegative, Positive
from balance_gym.base.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DESIGNS = ("dissipative", "redistribution", "bb-apm")


class CostModel(Config):
    """The defaults are the paper's projection for 2020. Dissipative balancing hardware is taken as free."""

    cell_usd_per_kwh: Positive = 200.0
    link_usd_per_kw: NonNegative = 150.0
    apm_usd_per_kw: NonNegative = 50.0
    """For a discrete auxiliary power module."""
    capacity_tolerance: Fraction = 0.05
    """q_Δ: how far a cell's capacity may be from the typical one."""
    apm_power_share: Fraction = 0.05
    """p_apm: the auxiliary power over the pack's rated power."""

    def _rates(self, design: str) -> tuple[float, float, float]:
        """The cells in $ per rated kWh, and the links and the discrete APM in $ per rated kW."""
        if design not in DESIGNS:
            raise unknown("design", design, DESIGNS)
        apm = 0.0 if design == "bb-apm" else self.apm_usd_per_kw * self.apm_power_share
        if design == "dissipative":
            return self.cell_usd_per_kwh * (1 + self.capacity_tolerance), 0.0, apm
        return self.cell_usd_per_kwh, self.link_usd_per_kw * self.capacity_tolerance, apm

    def cost_usd(self, design: str, energy_kwh: float, power_kw: float) -> dict[str, float]:
        """The parts of C_ess and their total, for a pack of this rated energy and power."""
        for name, value in (("energy_kwh", energy_kwh), ("power_kw", power_kw)):
            if not 1e-9 <= value <= 1e9:
                raise InputError(f"{name} = {value:g}: give a number from 1e-9 to 1e9.")
        cells, links, apm = self._rates(design)
        parts = {"cells_usd": cells * energy_kwh, "links_usd": links * power_kw, "apm_usd": apm * power_kw}
        return {**parts, "total_usd": sum(parts.values())}

    def break_even_per_h(self, design: str) -> float:
        """The power-to-energy ratio up to which `design` costs no more than dissipative balancing.

        Infinite if it never costs more.
        """
        cells, *electronics = self._rates(design)
        reference_cells, *reference_electronics = self._rates("dissipative")
        extra_per_kw = sum(electronics) - sum(reference_electronics)
        return (reference_cells - cells) / extra_per_kw if extra_per_kw > 1e-12 else math.inf

    def compare(self, energy_kwh: float, power_kw: float) -> list[dict[str, Any]]:
        """A row per design: its cost, what it saves over dissipative balancing, and its break-even ratio."""
        costs = {design: self.cost_usd(design, energy_kwh, power_kw) for design in DESIGNS}
        return [
            {
                "design": design,
                **cost,
                "saving_usd": costs["dissipative"]["total_usd"] - cost["total_usd"],
                "break_even_per_h": self.break_even_per_h(design),
            }
            for design, cost in costs.items()
        ]


def break_even_figure(model: CostModel, energy_kwh: float, power_kw: float) -> "Figure":
    """Rated energy and power, shaded where each design beats dissipative balancing (figure 2)."""
    from balance_gym.base.figures import new_figure

    figure = new_figure(7, 4.8)
    axis = figure.subplots()
    energy = np.array([min(1.0, energy_kwh / 2), max(200.0, 2 * energy_kwh)])
    least_kw, most_kw = min(1.0, power_kw / 2), max(1000.0, 2 * power_kw)
    for design, name in (("bb-apm", "BB-APM"), ("redistribution", "Redistribution")):
        ratio = model.break_even_per_h(design)
        limit_kw = np.clip(ratio * energy, least_kw / 1e12, most_kw * 1e12)
        where = f"under {ratio:.3g} kW per kWh" if math.isfinite(ratio) else "everywhere"
        (line,) = axis.plot(energy, limit_kw, label=f"{name}: {where}")
        axis.fill_between(energy, least_kw / 1e12, limit_kw, color=line.get_color(), alpha=0.15)
    axis.plot(energy_kwh, power_kw, "ko", label=f"This pack: {energy_kwh:g} kWh, {power_kw:g} kW")
    axis.set(xscale="log", yscale="log", xlim=energy, ylim=(least_kw, most_kw))
    axis.set(xlabel="Rated energy (kWh)", ylabel="Rated power (kW)")
    axis.set_title("Where active balancing costs less than dissipative balancing")
    axis.grid(alpha=0.3)
    axis.legend(loc="upper left")
    return figure
