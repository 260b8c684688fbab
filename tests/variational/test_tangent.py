"""The matrices of the tangent space, against automatic derivatives of the energy."""

import jax
import jax.numpy as jnp
import numpy as np

import mpolaron_jax as mp
from mpolaron_jax.models.discrete import discretise
from mpolaron_jax.variational import tangent
from mpolaron_jax.variational.energy import complete_square, matrix_elements

SX, SY, SZ = (mp.systems.pauli(axis, 0, 1) for axis in "xyz")


def test_the_closed_forms_are_derivatives_of_the_matrix_elements():
    rng = np.random.default_rng(0)
    weights, f, vectors = (rng.normal(size=(*x, 2)) @ [0.5, 0.5j] for x in [(3,), (3, 2), (3, 2)])
    baths = [(SZ, mp.Modes([1.0], [0.6])), (SY + 0.3 * SX, mp.Modes([0.7], [0.4]))]

    @jax.jit
    def both():
        hamiltonian = complete_square(discretise(mp.SystemBath(SX + 0.2 * SY, baths)))

        def elements(bra, ket):
            moved = (mp.Expansion(weights, f + step, vectors) for step in (bra, ket))
            return jnp.stack(matrix_elements(hamiltonian, *moved))

        def jet(function):
            return lambda x: jnp.concatenate([function(x)[..., None], jax.jacfwd(function)(x)], -1)

        zero = jnp.zeros(2)
        mean, norm = (elements(zero, zero) @ weights @ weights.conj()).real
        state = mp.Expansion(weights / jnp.sqrt(norm), f, vectors)
        h, s = jet(lambda ket: jet(lambda bra: elements(bra, ket))(zero))(zero)
        normal = (h - mean / norm * s).swapaxes(1, 2).reshape(9, 9)
        h, s = jax.jacfwd(jax.jacfwd(lambda ket: elements(zero, ket)))(zero)
        curvature = jnp.einsum("n,nmkl->mkl", weights.conj(), h - mean / norm * s)
        found = (
            tangent.tangent_space(hamiltonian, state),
            tangent.energy_gradient(hamiltonian, state),
        )
        return found, normal, normal[:, ::3] @ state.weights, curvature

    (found, gradient), normal, slopes, curvature = jax.tree.map(np.asarray, both())
    free = np.arange(9) != 3 * np.argmax(np.abs(weights))
    np.testing.assert_allclose(found.normal[free][:, free], normal[free][:, free], atol=1e-10)
    np.testing.assert_allclose(gradient, slopes * free, atol=1e-12)
    blocks = np.einsum("nknl->nkl", found.anomalous.reshape(3, 3, 3, 3))[:, 1:, 1:]
    np.testing.assert_allclose(blocks.conj(), curvature / weights[:, None, None], atol=1e-12)
