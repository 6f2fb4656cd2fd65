"""Other people's models as plants: MuJoCo, FMUs and Python classes."""
