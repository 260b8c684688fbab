"""A system past the limit is refused before its matrices are made."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import mpolaron_jax as mp


@pytest.mark.parametrize(
    "build",
    [
        lambda bath: mp.systems.exciton(np.eye(400), bath),
        lambda bath: mp.systems.exciton([[0.0] * 400] * 400, bath),
        lambda bath: mp.systems.exciton(sparse.eye_array(5000), bath),
        lambda bath: mp.systems.ring(5000, 1.0, bath),
        lambda bath: mp.systems.spins([0.1] * 12, bath),
        lambda bath: mp.systems.spins([0.1] * 2, bath, ising=sparse.eye_array(5000)),
        lambda bath: mp.systems.pauli("z", 0, 12),
    ],
)
def test_too_many_sites(build):
    bath = mp.Modes([1.0], [1.0])
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="at most 256|must be from|2 rows"):
            build(bath)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
