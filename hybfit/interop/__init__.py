"""Drop-in fitters for other codes. Each module loads its partner only when it is called."""
