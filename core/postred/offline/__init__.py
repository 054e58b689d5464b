"""The offline phase: from a problem to all that queries need."""
