"""A proof that no bath of a given size has an error below some value."""
