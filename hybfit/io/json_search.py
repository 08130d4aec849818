"""JSON files: hand them to the code that wrote them."""

from hybfit.errors import InputError
from hybfit.io.codes import modules_for
from hybfit.io.raw import Raw, Request
from hybfit.io.source import Source
from hybfit.io.text.json_files import JsonFile, parse_json


def read(source: Source, request: Request) -> Raw:
    file = JsonFile(source.name, parse_json(source.text))
    if str(file.document.get("format")).startswith("hybfit-"):
        raise InputError(
            "this is a result of hybfit, not Δ: `hybfit eval` turns a bath into Δ", code="invalid-data"
        )
    for code in modules_for("json"):
        if code.recognises(file, request):
            raw: Raw = code.read(file, request)
            return raw
    raise InputError('expected entries such as {"name": {"real": […], "imag": […]}}', code="unreadable-file")
