"""Linear time-invariant systems: their responses and their Gramians."""
