"""The HTTP service, and the supervisor that starts it with its workers and Valkey. Internal."""
