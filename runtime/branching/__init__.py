"""A small outbreak as a branching process, read from the moves and the class table with no equations."""
