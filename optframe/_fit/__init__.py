"""``curve_fit``: a model and data become residuals, and their fit becomes a report."""
