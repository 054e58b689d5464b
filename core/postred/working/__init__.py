"""The working model, on which every method runs, and the errors measured against it."""
