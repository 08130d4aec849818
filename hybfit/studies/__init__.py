"""The two studies of the paper: random starts, and convergence with size."""
