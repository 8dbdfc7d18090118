"""Design studies from the publications, each with a table and a plot."""
