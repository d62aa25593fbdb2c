"""The compiled inner loops of the simulation. Importing any of them imports numba."""
