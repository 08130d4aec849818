"""From data and options to the problems that are solved."""
