"""Reading and writing files. `read` and `write` are the ways in."""
