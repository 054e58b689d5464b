"""A rational Krylov basis for the outputs of a large sparse system, and the projection on it."""
