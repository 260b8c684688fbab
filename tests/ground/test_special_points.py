"""At special points every result is right or says that it is not, and so is every derivative."""

import collections

import pytest
from special_points import case, verdicts


def check(numbers):
    found = {number: verdicts(*case(number)) for number in numbers}
    assert not {number: each for number, each in found.items() if "wrong" in each[:2]}
    # Flagging everything would pass the above.
    tally = collections.Counter(each[:2] for each in found.values())
    assert tally["right", "right"] >= 0.75 * len(found)


def test_two_dozen_models_of_one_shape():
    check([number for number in range(30, 64) if case(number)[1:] == (3 + 1, float)])


@pytest.mark.slow
def test_other_shapes_and_complex_matrices():
    check([number for number in range(100) if case(number)[1] == 3])
