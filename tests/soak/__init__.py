"""Mixed requests against a service whose processes are killed at random: `make soak`."""
