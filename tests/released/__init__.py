"""Runs the tests of each released commit, unchanged, against today's code."""
