"""Equivalent-circuit cells: their parameters, their step, the built-in ones, and fitting."""
