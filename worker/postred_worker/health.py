"""A container's health check: exits with 0 if a worker on this host is in touch with Redis."""

import sys

from postred_infra.queue import BuildQueue
from postred_infra.settings import load_settings

if __name__ == "__main__":
    if not BuildQueue(load_settings().queue_url()).has_worker_here():
        sys.exit("No worker on this host has reached Redis lately.")
