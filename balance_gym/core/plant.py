"""The contract between a plant and the core."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from balance_gym.base.kernel import Record, Records, fields, kernel
from balance_gym.core.layout import Feature, Layout


class Sim(NamedTuple):
    """One environment, as a kernel sees it. The first four are constants, shared by a batch."""

    params: Record
    nominal: Records  # per cell
    load: np.ndarray
    table: Any  # any one-dimensional array that the plant needs
    pack: Record
    cells: Records
    seen: Records  # per cell: what the sensors and the estimator know; empty without sensors
    metrics: Record
    observation: np.ndarray


EPISODE_FIELDS = fields(
    # Zeroed before each step, for the plant to add to.
    "clipped",  # how far the action was outside what the hardware can do
    "violation",  # how far the state, or a demand, was outside its limits
    "penalty",  # a cost of the plant's own, in units of reward
    # The energy ledger: cells' energy_out_j + supplied = delivered + lost + buffered.
    "supplied_j",
    "delivered_j",
    "lost_j",  # every loss, the balancing loss included
    "buffered_j",  # the gain of any store that is not one of the cells
    "balancing_loss_j",
    "distance",  # from the goal: the potential that shapes the reward
    "episode_return",
    key=np.uint64,
    step=np.int64,
    violations=np.int32,
    goal=np.bool_,
    tripped=np.bool_,  # a protection ended the episode
    finished=np.bool_,  # the plant's job is over, whether the goal holds or not
    ended=np.bool_,
)

LEDGER = ("supplied_j", "delivered_j", "lost_j", "buffered_j", "balancing_loss_j")

METRIC_FIELDS = [
    ("success", np.bool_),
    *fields("t2b_s", "eta_b", "efficiency", "energy_loss_wh", violations=np.int64),
    *fields("return"),
]


class RewardScales(NamedTuple):
    """What costs or earns one unit of reward. Each is typical of an episode, so returns are of order one."""

    time_s: float  # spent away from the goal, or in violation
    loss_j: float  # lost to balancing
    distance: float  # gained towards the goal


class Option(NamedTuple):
    """A key of `reset(options=...)`, which overwrites the drawn value of the field of its name."""

    low: float
    high: float


@dataclass(frozen=True)
class Plant:
    """Hardware and its task for one config: the kernels, their constants and the shape of their state.

    The module that `kernels` names has six `@kernel` functions of a `Sim`:

    - `draw` sets the random start on zeroed records, and `begin` derives the rest from it;
      `reset`'s options are written between the two.
    - `advance(sim, action)` projects the action onto the hardware, steps the physics and books the energy.
    - `assess` runs after `begin` and after each `advance`. It sets `goal`, `tripped` and `distance`.
    - `observe` writes the observation, and changes nothing else.
    - `finish` writes the plant's metrics. Those it leaves out stay NaN.
    """

    kernels: str
    n_cells: int
    dt_s: float
    horizon_steps: int
    end_at_goal: bool
    reward: RewardScales
    action_space: Space
    features: tuple[Feature, ...]
    params: Mapping[str, Any]
    pack_fields: list[tuple[str, Any]]
    cell_fields: list[tuple[str, Any]]
    state: tuple[str, ...]
    """The fields of the pack and the cells that `true_state` returns."""
    panels: Mapping[str, str]
    """The keys of `true_state` that are rendered and plotted, with their axis labels."""
    seen_fields: list[tuple[str, Any]] = field(default_factory=lambda: fields("unused"))
    sensed: bool = False
    metrics: tuple[str, ...] = ()
    """The names of the plant's own metrics."""
    options: Mapping[str, Option] = field(default_factory=dict)
    nominal: Records = field(default_factory=lambda: np.zeros(0))
    load: np.ndarray = field(default_factory=lambda: np.zeros(0))
    table: np.ndarray = field(default_factory=lambda: np.zeros(0))
    actions_per_cell: int = 0
    """If every cell has its own actuator: how many entries, laid out like per-cell features."""
    bound: Callable[[Sim], float] | None = None
    """A proven lower bound on t2b in s, from the true state at an episode's start."""
    ranked_by: str = "t2b_s"
    """The metric that ranks policies of equal success. Lower is better."""

    @property
    def layout(self) -> Layout:
        return Layout(self.features, self.n_cells)


@kernel
def show(sim: Sim, slot: Record, cell: int, value: float) -> None:
    """Observe a feature, given as `sim.params.slot.NAME`. `cell` is 0 for a feature of the pack."""
    if slot.start >= 0:
        sim.observation[np.uint64(slot.start + cell)] = (value - slot.centre) * slot.gain


@kernel
def book_terminal_energy(pack: Record, energy_j: float) -> None:
    """Book the energy that left for a load. Negative energy came from a charger or from braking."""
    pack.delivered_j += max(energy_j, 0.0)
    pack.supplied_j += max(-energy_j, 0.0)


@kernel
def book_balancing_loss(pack: Record, loss_j: float) -> None:
    pack.lost_j += loss_j
    pack.balancing_loss_j += loss_j
