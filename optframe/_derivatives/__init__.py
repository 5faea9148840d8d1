"""Gradients, Jacobians and Hessians: as the user gives them, or by differences."""
