"""Design studies: small-signal models, impedance measurement, sizing and cost."""
