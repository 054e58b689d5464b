"""The build queue and the RQ worker, with the settings and logs that the service shares."""
