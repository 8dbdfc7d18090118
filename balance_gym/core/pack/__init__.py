"""What the battery plants share: cells in a pack, their spread, faults, sensors, goal and metrics."""
