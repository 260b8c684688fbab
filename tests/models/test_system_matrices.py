"""The matrices of ready-made systems. One past the limit is refused before they are made."""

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


def test_the_pauli_matrices_obey_their_algebra():
    x, y, z = (mp.systems.pauli(axis, 1, 3) for axis in "xyz")
    np.testing.assert_array_equal(x @ y, 1j * z)


def test_an_exciton_keeps_complex_hopping():
    hamiltonian = np.array([[0, 1j], [-1j, 2]])
    model = mp.systems.exciton(hamiltonian, mp.Modes([1.0], [1.0]))
    np.testing.assert_array_equal(model.hamiltonian, hamiltonian)


def test_a_complex_diagonal_entry_is_named_as_such():
    with pytest.raises(ValueError, match=r"hamiltonian\[1, 1\] is \(1-0.1j\), but the diagonal"):
        mp.systems.exciton([[0, 1], [1, 1 - 0.1j]], mp.PowerLaw(0.1))
