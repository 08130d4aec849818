"""EDIpack's bath files."""
