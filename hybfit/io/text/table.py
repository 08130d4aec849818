"""FORWARDING STUB."""

from hybfit.io.parsing import Table as Table
from hybfit.io.parsing import leading_comments as leading_comments
from hybfit.io.parsing import number as number
from hybfit.io.parsing import parse_rows as parse_rows
from hybfit.io.parsing import parse_table as parse_table
