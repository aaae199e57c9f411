"""A stronger bound, in which each period alone keeps its on-off choices whole across all scenarios."""
