"""EDIpack's baths: their layout, their restart files, and the advice on its input."""
