"""hybfit's own formats: the bath table, JSON, HDF5, chains and studies."""
