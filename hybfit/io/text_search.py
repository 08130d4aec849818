"""Text in columns: hand it to the code that wrote it, or read it as a plain table."""

from dataclasses import replace

from hybfit.errors import InputError
from hybfit.io.codes import modules_for
from hybfit.io.raw import Raw, Request, decision
from hybfit.io.source import Source
from hybfit.io.tables.cells import TableFile
from hybfit.io.tables.read import read_table
from hybfit.io.text import header
from hybfit.io.text.table import leading_comments


def read(source: Source, request: Request) -> Raw:
    comments = leading_comments(source.text)
    if header.is_bath(comments):
        raise InputError("this is a bath, not Δ: `hybfit eval` turns it into Δ", code="invalid-data")
    stated = header.stated_kind(comments)
    if stated is None or request.kind not in (None, "delta", stated):
        return read_file(TableFile(source.name, source.text, request), request)
    # hybfit's own files say which axis they are on.
    as_stated = replace(request, kind=stated)
    raw = read_file(TableFile(source.name, source.text, as_stated), as_stated)
    made = decision("kind", stated, "option" if request.kind == stated else "file", "kind")
    return replace(raw, holds="delta", reading=(made, *raw.reading))


def read_file(file: TableFile, request: Request) -> Raw:
    for code in modules_for("text"):
        if code.recognises(file, request):
            raw: Raw = code.read(file, request)
            break
    else:
        raw = read_table(file.cells, request)
    if raw.dataset is None:
        request.refuse("a table", "dataset")
    return raw
