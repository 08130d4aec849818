"""FORWARDING STUB."""

# ruff: noqa: F401
from hybfit.io.write import (
    ENDINGS,
    FORMATS,
    PICTURE_ENDINGS,
    Result,
    assign,
    companions,
    interaction_for,
    render,
)
