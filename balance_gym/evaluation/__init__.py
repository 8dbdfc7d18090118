"""From episodes to tables, statistics, results folders, plots and the report."""
