"""EDIpack's replicas, from one start: their basis, the grouping of sites into them, and the descent."""
