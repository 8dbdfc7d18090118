"""Battery-balancing plants as Gymnasium environments."""
