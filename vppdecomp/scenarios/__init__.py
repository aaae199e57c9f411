"""Scenario sets and trees: from history, by sampling, and reduced."""
