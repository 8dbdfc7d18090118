"""A module per publication: its cases, its figures, and how each is recomputed."""
