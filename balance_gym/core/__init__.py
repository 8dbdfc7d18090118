"""The plant contract, the one Env and VectorEnv, sensors, metrics and the registries."""
