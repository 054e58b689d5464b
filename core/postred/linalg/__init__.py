"""Dense and sparse linear algebra, which knows nothing of systems or priors."""
