"""Calls of the user's code: checked, counted, and kept within the budgets and the bounds."""
