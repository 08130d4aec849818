"""HDF5 and NumPy archives: safe access, and the search for Δ within them."""
