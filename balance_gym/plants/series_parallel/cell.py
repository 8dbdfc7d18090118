"""The A123 cell of Welsh 2009, whose parameters the thesis leaves out."""

from balance_gym.cells.model import Cell, RcPair

# The thesis gives 3.278 V at 46.5 %, 3.296 V at 60 %, and 1.13 mV per % near 60 % (table 5.2).
# Up to 20 % and from 95 % on, the curve is the built-in LFP cell's. The resistances are assumed.
WELSH_CELL = Cell(
    name="A123 26650 (Welsh 2009)",
    capacity_ah=2.3,
    ocv_soc=(0.0, 0.01, 0.04, 0.07, 0.1, 0.2, 0.465, 0.55, 0.7, 0.95, 0.99, 1.0),
    ocv_v=(2.454, 2.697, 2.954, 3.124, 3.192, 3.237, 3.278, 3.29035, 3.3073, 3.346, 3.422, 3.6),
    r0_ohm=0.0114,
    rc=(RcPair(resistance_ohm=0.006, tau_s=15.0), RcPair(resistance_ohm=0.008, tau_s=300.0)),
)
