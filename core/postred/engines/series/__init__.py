"""The outputs of a large sparse system as a series, with no basis and a bounded error."""
