"""What the equations say about the start and the end of an outbreak."""
