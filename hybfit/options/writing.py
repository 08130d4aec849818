"""FORWARDING STUB."""

# ruff: noqa: F401
from hybfit.options.baths import InteractionOptions, StoredLevelOptions, WriteOptions
