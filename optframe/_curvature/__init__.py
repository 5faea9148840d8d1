"""What the ending measures at a point: the floor, the curvature, and any fault in F."""
