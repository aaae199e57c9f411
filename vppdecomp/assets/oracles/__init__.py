"""Dynamic programs that schedule one asset against prices, exactly, in microseconds."""
