"""A switched-capacitor chain for Balance Gym, and a controller for it."""

import numpy as np
from gymnasium.spaces import Box
from pydantic import PositiveFloat

from balance_gym import Balancer, Feature, register_env, register_policy


class Chain(Balancer):
    """A switched capacitor between each two neighbouring cells."""

    class Config(Balancer.Config):
        capacitance_f: PositiveFloat = 470e-6
        """Of each capacitor, which is within 20 % of this."""
        frequency_hz: PositiveFloat = 20e3
        """The switching frequency at the action 1. An action of 0 or less stops the link."""

    def __init__(self, config):
        self.config = config
        self.action_space = Box(-1, 1, (config.n_cells - 1,), np.float32)
        span_v = np.ptp(config.cell.ocv([0, 1]))
        self.peak_current_a = 2 * 1.2 * config.capacitance_f * config.frequency_hz * span_v
        self.features = [Feature("heat_w", 0, config.n_cells * self.peak_current_a * span_v)]
        self.panels = {"link_a": "Link current (A)"}
        self.metrics = ["cycles"]
        # Link k takes charge from cell k and gives it to cell k + 1.
        self.links = -np.diff(np.eye(config.n_cells), axis=1)

    def reset(self, cells, rng):
        self.capacitance_f = self.config.capacitance_f * rng.uniform(0.8, 1.2, self.action_space.shape)
        self.link_a = np.zeros(self.action_space.shape)
        self.heat_w = self.cycles = 0.0

    def step(self, cells, action):
        frequency_hz = self.config.frequency_hz * np.clip(action, 0, cells.rating[:-1])
        # A capacitor that settles in each phase conducts like f × C. The cells' resistances are in series.
        siemens = frequency_hz * self.capacitance_f
        cells_ohm = self.links.T * cells.series_ohm @ self.links
        self.link_a = np.linalg.solve(
            np.eye(len(siemens)) + siemens[:, None] * cells_ohm, siemens * (cells.source_v @ self.links)
        )
        current_a = self.links @ self.link_a
        self.heat_w = max(current_a @ (cells.source_v - cells.series_ohm * current_a), 0)
        self.cycles += frequency_hz.sum() * self.config.dt_s
        return current_a


class Downhill:
    """Run a link only while it moves charge towards the side of the string that lacks it."""

    def __init__(self, problem, deadband=0.002):
        self.problem, self.deadband = problem, deadband

    def __call__(self, observation):
        deviation = self.problem.read(observation, "deviation")
        surplus, slope = np.cumsum(deviation)[:-1], -np.diff(deviation)
        return (surplus * np.sign(slope) > self.deadband).astype(np.float32)


register_env("Example/Chain-v0", Chain, horizon_s=8 * 3600)
register_policy("downhill", Downhill, envs="Chain")
