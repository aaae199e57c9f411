"""Scenario decomposition for virtual power plants and batteries, with a proven gap."""

__version__ = "0.1.0"
