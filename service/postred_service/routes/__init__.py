"""The routes of the public contract, a module for each group."""
