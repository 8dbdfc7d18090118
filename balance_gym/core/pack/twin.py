"""The defaults that the Field twins of all battery plants share."""

from typing import Any

FIELD: dict[str, Any] = {
    "spread": {"capacity": (0.9, 1.1), "resistance": (0.75, 1.25)},
    "faults": {"probability": 0.25},
    "sensors": {},
    # An early end would give the hidden state away.
    "end_at_goal": False,
}
