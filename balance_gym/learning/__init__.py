"""Training on Stable-Baselines3, and the adapters to other learning libraries."""
