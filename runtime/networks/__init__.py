"""Graphs and their class tables: reading, binning, sampling, and where an outbreak starts."""
