"""Solves scenario trees of mixed-integer programs. It knows nothing of what they model."""
