"""The functions that start a run, and the checks of their arguments."""
