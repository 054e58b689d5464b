"""What one API process holds and runs: builds, cached models, threads and metrics."""
