"""How the simulated load reaches a drive: one module for each way."""
