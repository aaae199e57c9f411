"""Batteries and wind farms that bid energy and reserve as one, with uncertain deployment and wind."""
