"""Stochastic dual dynamic programming: nested cuts over a policy graph."""
