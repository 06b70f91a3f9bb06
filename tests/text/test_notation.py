"""The one parser of numbers in text."""

import math

import pytest

from pyopso._base.notation import number, readings


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 1.5\n", 1.5),
        ("\u22122e\u22123", -2e-3),
        ("1.5D+03", 1500),
        ("1q0", 1),
        ("-0.15+101", -1.5e100),
        ("0d0", 0),
        ("-Infinity", -math.inf),
        *((text, None) for text in ["", "1_0", "1,5", "10-100", "10\u00b3", "1.2.3d4", "1k", "d3"]),
    ],
)
def test_a_number_is_read_as_programs_print_it(text, value):
    assert number(text) == value


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("12", 12, 12),
        ("0.125", 0.125, None),
        ("1,5e3", None, 1500),
        ("20.125", 20.125, 20125),
        ("\u22121,250", -1250, -1.25),
        ("1.234.567", None, 1234567),
        ("1\u202f234,5", None, 1234.5),
        ("1'234.5", 1234.5, None),
        ("1,23,4", None, None),
        ("01.02.2024", None, None),
    ],
)
def test_a_number_has_a_reading_for_each_decimal_mark_that_fits(text, with_point, with_comma):
    found = readings(text)
    assert (found.get("."), found.get(",")) == (with_point, with_comma)
