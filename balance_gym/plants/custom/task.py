"""The kernels of all users' plants. They carry the currents that a `Balancer` has left in the records."""

import math

import numpy as np

from balance_gym.base.kernel import fields, kernel
from balance_gym.cells.circuit import linearise, mean_voltage_v, step_cell
from balance_gym.core.pack import task
from balance_gym.core.pack.metrics import finish
from balance_gym.core.pack.task import begin, draw, observe
from balance_gym.core.plant import Sim, book_balancing_loss, book_terminal_energy

__all__ = ["advance", "assess", "begin", "draw", "finish", "observe"]

CELL_FIELDS = fields("balancing_a")
PACK_FIELDS = fields(
    "next_load_a",
    "stated_loss_w",  # NaN if the balancer states none
    "stated_clipped",
    "stated_violation",
)


@kernel
def assess(sim: Sim) -> None:
    """Also linearise the cells for the next step, since the balancer solves its circuit before `advance`."""
    task.assess(sim)
    sim.pack.next_load_a = task.load_a(sim, sim.pack.step)
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        linearise(sim.params.curves, cell, sim.pack.next_load_a + cell.balancing_a)


@kernel
def advance(sim: Sim, action: np.ndarray) -> None:
    pack, dt_s = sim.pack, sim.params.dt_s
    given_w = taken_w = 0.0
    for j in range(len(sim.cells)):
        cell = sim.cells[j]
        current_a = pack.next_load_a + cell.balancing_a
        voltage_v = mean_voltage_v(cell, current_a)
        given_w += voltage_v * current_a
        taken_w += voltage_v * cell.balancing_a
        pack.lost_j += step_cell(sim.params.curves, cell, current_a)
    loss_w = taken_w if math.isnan(pack.stated_loss_w) else pack.stated_loss_w
    book_balancing_loss(pack, loss_w * dt_s)
    book_terminal_energy(pack, (given_w - loss_w) * dt_s)
    pack.clipped += pack.stated_clipped
    pack.violation += pack.stated_violation
