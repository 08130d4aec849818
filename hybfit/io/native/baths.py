"""FORWARDING STUB."""

# ruff: noqa: F401
from hybfit.core.bath import Bath
from hybfit.io.baths import read_bath, read_init
from hybfit.io.native.document import Document, read_document


def from_document(document: Document) -> Bath:
    return read_document(document).bath
