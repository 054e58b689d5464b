"""Queries that go through the tracker: sources, the state at any time, and checkpoints."""
