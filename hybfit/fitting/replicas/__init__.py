"""Baths of replicas, from one start: the forms that they may take, their starts, and the descent."""
