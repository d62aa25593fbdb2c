"""The model file: its text, and each of its tables as checked values."""
