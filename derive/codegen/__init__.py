"""From a system of equations to a standalone NumPy module."""
