"""Explicit Fock-space vectors and operators, in NumPy, sharing no code with the package.

A vector is an array with one axis for the system and one for each mode.
"""

from functools import reduce

import numpy as np

SIZE = 26  # Fock states of a mode: a displacement of 1 leaves 1e-27 of its weight outside
SX, SZ = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
UP, DOWN = np.eye(2)


def lowering(size=SIZE):
    return np.diag(np.sqrt(np.arange(1.0, size)), 1)


B = lowering()


def displacement(beta, size=4 * SIZE):
    """exp(β b† − β* b), in a basis large enough that its edge does not matter."""
    b = lowering(size)
    values, vectors = np.linalg.eigh(1j * (beta * b.T - np.conj(beta) * b))
    return vectors * np.exp(-1j * values) @ vectors.conj().T


def product(vector, f):
    """|v⟩ ⊗ |f⟩."""
    return reduce(np.multiply.outer, [displacement(x)[:SIZE, 0].real for x in f], vector)


def act(matrix, psi, axis):
    """A matrix on the system (axis 0) or on mode k (axis k + 1)."""
    return np.moveaxis(np.tensordot(matrix, psi, axes=(1, axis)), 0, axis)


def unit(psi):
    return psi / np.linalg.norm(psi)


def multi_polaron(weights, f, sign=-1):
    terms = zip(weights, f, strict=True)
    return unit(sum(c * (product(UP, x) + sign * product(DOWN, -x)) for c, x in terms))


def biased_multi_polaron(weights, f):
    terms = zip(*weights, *f, strict=True)
    return unit(sum(p * product(UP, up) - q * product(DOWN, down) for p, q, up, down in terms))


def expansion(weights, f, vectors, mirror=None, signs=()):
    """Σ C |v⟩|f⟩, plus its image under `mirror` and (−1)^(b†b) on the modes of sign −1."""
    psi = sum(c * product(v, x) for c, x, v in zip(weights, f, vectors, strict=True))
    if mirror is None:
        return unit(psi)
    image = act(mirror, psi, 0)
    for k, sign in enumerate(signs):
        image = act(np.diag(float(sign) ** np.arange(SIZE)), image, k + 1)
    return unit(psi + image)


def hamiltonian(system, operators, frequencies, couplings):
    """ψ ↦ Hψ, given the coupling operator of each mode."""

    def apply(psi):
        out = act(system, psi, 0)
        for k, (op, omega, g) in enumerate(zip(operators, frequencies, couplings, strict=True)):
            out += omega * act(B.T @ B, psi, k + 1) - g * act(op, act(B + B.T, psi, k + 1), 0)
        return out

    return apply


def variance(apply, psi):
    h_psi = apply(psi)
    return np.sum((h_psi - np.vdot(psi, h_psi) * psi) ** 2)


def reduced(psi, mode=None):
    """The density matrix of the system, or of the system and one mode."""
    if mode is None:
        rows = psi.reshape(len(psi), -1)
    else:
        rows = np.moveaxis(psi, mode + 1, 1).reshape(len(psi) * SIZE, -1)
    return rows @ rows.T


def covariance(psi, matrix):
    """⟨A_k A_q⟩ − ⟨A_k⟩⟨A_q⟩ of a Hermitian one-mode matrix."""
    images = np.array([act(matrix, psi, axis).ravel() for axis in range(1, psi.ndim)])
    means = images @ psi.ravel()
    return (images.conj() @ images.T - np.outer(means, means)).real


def wigner(psi, mode, x, p, operator):
    """The mean of O times the parity about the point (x, p), over π."""
    shift = displacement((x + 1j * p) / np.sqrt(2))
    parity = (shift * (-1.0) ** np.arange(len(shift)) @ shift.conj().T)[:SIZE, :SIZE]
    return np.vdot(psi, act(operator, act(parity, psi, mode + 1), 0)).real / np.pi
