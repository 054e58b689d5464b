"""The ways from a problem to its working model. No engine imports another."""
