"""The values that options take."""

import pytest
from numpy.testing import assert_array_equal

from postred_cli.values import parse
from postred_contract.errors import InvalidInputError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-1e-3", -0.001),
        ("1,2.5", [1, 2.5]),
        ("1,0,0.5", [1, 0, 0.5]),
        ("[1 2]", [1, 2]),
        ("[1 0; 0 2]", [[1, 0], [0, 2]]),
        ("[1,0;0,2]", [[1, 0], [0, 2]]),
        ("[[1,0],[0,2]]", [[1, 0], [0, 2]]),
        ("10:10:35", [10, 20, 30]),
        ("0:2,7", [0, 1, 2, 7]),
        ("0.1:0.1:8", [k / 10 for k in range(1, 81)]),
    ],
)
def test_numbers_are_exactly_as_if_typed_out(text, expected):
    assert_array_equal(parse(text, "times"), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,05", "decimal comma"),
        ("1,5;2,5", "mixes separators"),
        ("10:1000:10.5:3", "is no file"),
        ("5:1", "is empty"),
        ("0:0:1", "is empty"),
        ("0:1e-30:1", "too long"),
        ("[1,[2", "is no list"),
        ("absent/1.csv", "is no file"),
        ("", "is no file"),
    ],
)
def test_a_mistake_names_the_option(text, cause):
    with pytest.raises(InvalidInputError, match=f"--noise-std .*{cause}"):
        parse(text, "noise_std")
