"""Reads stochastic programs in SMPS, and deterministic ones in MPS."""
