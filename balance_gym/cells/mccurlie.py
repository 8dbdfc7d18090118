"""The cell of McCurlie's bench (2016), which Preindl's plant borrows: an OCV curve and no resistance."""

import numpy as np

from balance_gym.cells.model import Cell

_SOC = np.linspace(0.0, 1.0, 21)

# The parabola is within 9 mV of the 18 rested voltages of tables 6.1 to 6.3, which span SOC 0.39 to 0.82.
MCCURLIE_CELL = Cell(
    name="mccurlie",
    capacity_ah=6.14,
    ocv_soc=tuple(_SOC.round(2).tolist()),
    ocv_v=tuple((3.4066 + 0.1684 * _SOC + 0.5391 * _SOC**2).round(5).tolist()),
)
