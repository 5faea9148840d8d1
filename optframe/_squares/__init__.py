"""What a fit does in its own way: its curvature, the test of its Jacobian, and its errors."""
