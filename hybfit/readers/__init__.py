"""One module per family of files. `data.read` picks among them."""
