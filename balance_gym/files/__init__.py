"""Reading users' tables and configs."""
