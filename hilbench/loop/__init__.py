"""The tick, and the engine that schedules it, paces it and carries its rows out."""
