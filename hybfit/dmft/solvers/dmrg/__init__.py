"""The density-matrix renormalization group, on block2 (Zhai et al., 2023)."""
