"""A vibrating structure as its lowest modes, with a bound of all the others."""
