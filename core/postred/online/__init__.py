"""The online phase: queries on a built model, which need no engine."""
