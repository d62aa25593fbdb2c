"""Exact runs on a graph, and their summaries."""
