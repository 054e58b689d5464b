"""The arrays of a stored model, a module for each format version."""
