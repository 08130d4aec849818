"""What hybfit knows of other codes' files, with one module for each code."""
