"""Generated problems, on which every claim of accuracy is held against an exact answer."""
