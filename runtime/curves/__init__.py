"""A module's equations, integrated over time."""
