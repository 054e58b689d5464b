"""What the service and the workers both stand on: the store, the queue, settings and logs."""
