"""Any JSON value survives HDF5."""

import io
import json

import h5py
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybfit.io.native.hdf5_document import decode, encode

# A NUL and half a surrogate pair are spelled out in a value, but a key keeps even those.
TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=5)
KEYS = st.text(max_size=3) | st.sampled_from(
    ["", ".", "..", "0", "1", "a/b", "/", "%", "%a%2Fb", "\0", "\ud800"]
)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | TEXT
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)


def through_hdf5(document):
    with h5py.File(io.BytesIO(encode(document))) as file:
        return decode(file)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.dictionaries(KEYS, VALUES, max_size=3))
def test_a_random_document(document):
    assert through_hdf5(document) == document


@pytest.mark.parametrize(
    "text",
    [
        "[[1, 2], [3]]",
        "[1, [2]]",
        "[[], []]",
        "[1, null]",
        "[true, 1]",
        '["a", null, ""]',
        '[["a"], ["b", "c"]]',
        "[1, 100000000000000000000000]",
        "[0.5, 9007199254740993]",
        '{"0": 1, "1": 2}',
        '{"a/b": 1, "": 2, "c": null}',
        "[" * 40 + "1" + "]" * 40,
        '{"a": ' * 20 + "1" + "}" * 20,
    ],
)
def test_a_value_that_is_no_array(text):
    assert json.dumps(through_hdf5({"key": json.loads(text)})["key"]) == text
