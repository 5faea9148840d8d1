"""The plots that ``optframe.plots`` offers, one a file."""
