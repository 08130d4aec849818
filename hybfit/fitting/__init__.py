"""The numerics of the fit. Nothing here reads a file or prints."""
