"""The metrics of a battery plant's episode, from its true state."""

import math

from balance_gym.base.kernel import Records, kernel
from balance_gym.core.plant import Sim

PACK_METRICS = ("usable_capacity_ah", "energy_delivered_wh")


@kernel
def balancing_efficiency(unbalanced_j: float, cells: Records, reference_soc: float) -> float:
    """η_B = 1 − E_L / E_U in [0, 1] (McCurlie 2016, section 6.5). NaN if the start was balanced."""
    missing_j = 0.0
    for j in range(len(cells)):
        if cells[j].active:
            missing_j += cells[j].ocv_v * cells[j].capacity_as * abs(cells[j].soc - reference_soc)
    return max(1.0 - missing_j / unbalanced_j, 0.0) if unbalanced_j > 1e-6 else math.nan


@kernel
def finish(sim: Sim) -> None:
    pack, metrics = sim.pack, sim.metrics
    given_j = pack.supplied_j + max(-pack.buffered_j, 0.0)
    received_j = pack.delivered_j + max(pack.buffered_j, 0.0)
    joules_per_soc, least_left_as, least_room_as = 0.0, math.inf, math.inf
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        given_j += max(cell.energy_out_j, 0.0)
        received_j += max(-cell.energy_out_j, 0.0)
        if cell.active:
            joules_per_soc += cell.ocv_v * cell.capacity_as
            least_left_as = min(least_left_as, cell.capacity_as * cell.soc)
            least_room_as = min(least_room_as, cell.capacity_as * (1.0 - cell.soc))

    metrics.t2b_s = pack.balanced_since_s if metrics.success else sim.params.horizon_steps * sim.params.dt_s
    # Under load the mean SOC moves, so the lossless end point is found from the metered loss.
    lossless_soc = pack.mean_soc + pack.balancing_loss_j / joules_per_soc
    metrics.eta_b = balancing_efficiency(pack.unbalanced_j, sim.cells, lossless_soc)
    metrics.efficiency = received_j / given_j if given_j > 1e-6 else math.nan
    # What a string of these cells can pass between its first full and its first empty cell.
    metrics.usable_capacity_ah = (least_left_as + least_room_as) / 3600.0
    metrics.energy_delivered_wh = pack.delivered_j / 3600.0
