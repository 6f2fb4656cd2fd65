"""Records in the formats of particular tools, each read as a list of signals."""
