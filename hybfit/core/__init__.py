"""The objects that every other part shares: data, baths, orbitals, grids and results."""
