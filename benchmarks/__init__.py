"""`make bench`: our speed and memory, each beside its rival in the same run."""
