"""The routes from a problem to its working model: explicit, dense or projected."""
