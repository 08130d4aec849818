"""Text files: tables of numbers, their headers and columns, and JSON."""
