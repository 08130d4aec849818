"""What the numbers of a table mean: which columns are data, what its axis is, and which element is where."""
