"""No digit is shown that the error does not support, and no error is shown smaller than it is."""

import math
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srn import Estimate
from srn.results.tables import rounded_up, simulated_digits, supported_digits


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.123456789, 4e-5, "0.1235"),
        (0.123456789, 6e-5, "0.123"),
        (0.5, 1e-4, "0.500"),
        (123456.0, 40.0, "1.235e+05"),
        (0.25, 0.0, "0.25"),
        (math.inf, 0.0, "inf"),
        (1.0, math.inf, "unknown"),
        (3e-7, 1e-7, "3e-07"),
        (1e-9, 1e-7, "~0"),
        (0.31, 0.4, "~0.3"),
    ],
)
def test_supported_digits(value, error, shown):
    assert supported_digits(Estimate(value, error, "")) == shown


@given(st.floats(1e-100, 1e100), st.floats(1e-13, 1e-2))
def test_the_truth_is_within_a_unit_of_the_last_digit(value, relative):
    error = value * relative
    shown = Decimal(supported_digits(Estimate(value, error, "")))
    unit = Fraction(10) ** shown.as_tuple().exponent
    assert abs(Fraction(shown) - Fraction(value)) + Fraction(error) <= unit * (1 + Fraction(1, 10**12))


def test_a_simulated_value_stands_to_the_first_digit_of_its_error():
    assert [simulated_digits(Estimate(0.123456, error, "")) for error in (0.0011, 0.009)] == ["0.123", "0.123"]


@given(st.floats(1e-300, 1e300))
def test_an_error_is_rounded_up_by_at_most_a_tenth(error):
    assert error <= float(rounded_up(error)) <= 1.1000001 * error
