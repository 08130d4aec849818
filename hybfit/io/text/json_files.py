"""FORWARDING STUB."""

from hybfit.io.parsing import json_array as json_array
from hybfit.io.parsing import json_complex as json_complex
from hybfit.io.parsing import parse_json as parse_json
