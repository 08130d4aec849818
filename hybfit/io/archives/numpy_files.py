"""FORWARDING STUB."""

from hybfit.io.source import load_npy as load_npy
