"""Text on streams whose encoding lacks Greek letters, as that of a Windows pipe does."""

import codecs
import io
import sys
import unicodedata

_SPELLED = {
    "−": "-",
    "–": "-",
    "…": "...",
    "×": "x",
    "′": "'",
    "⁻": "^-",
    "ᴴ": "^H",
    "≤": "<=",
    "±": "+-",
    "‖": "||",
}


def _spelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    char = error.object[error.start]
    words = unicodedata.name(char, "").split()
    if words[:1] == ["GREEK"]:
        letter = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
        return letter, error.start + 1
    plain = _SPELLED.get(char) or unicodedata.normalize("NFKC", char)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


def spell_out_symbols() -> None:
    """Δ becomes Delta wherever it could not be written."""
    codecs.register_error("hybfit.spell", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="hybfit.spell")
