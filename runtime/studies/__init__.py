"""What needs both equations and simulation."""
