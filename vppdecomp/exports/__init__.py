"""Writes problems in the formats that other solvers read."""
