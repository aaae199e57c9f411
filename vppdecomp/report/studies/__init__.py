"""The page of a study: a general part, and a module for each study that has figures of its own."""
