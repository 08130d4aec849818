"""Free sites, from one start: descent over every energy and coupling, and the moves between baths."""
