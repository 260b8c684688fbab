"""Hamiltonians of a few-level system coupled linearly to bosonic baths."""

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ._checks import is_traced, real
from .baths.base import Bath, Modes, join

MAX_LEVELS = 256
SIGMA_X = np.array([[0.0, 1.0], [1.0, 0.0]])
SIGMA_Z = np.array([[1.0, 0.0], [0.0, -1.0]])

# Matrices that were rotated or summed are symmetric only to round-off.
_TOLERANCE = 1e-10


class Model(eqx.Module):
    """H = H_S − Σ_b L_b Σ_(k in b) g_k (b_k + b_k†) + Σ_k ω_k b_k† b_k."""

    # Fields in some models and properties in others, which mypy and equinox spell differently.
    if TYPE_CHECKING:

        @property
        def hamiltonian(self) -> Float[Array, "levels levels"]: ...
        @property
        def operators(self) -> Float[Array, "baths levels levels"]: ...
        @property
        def baths(self) -> tuple[Bath, ...]: ...
    else:
        hamiltonian: eqx.AbstractVar[Float[Array, "levels levels"]]
        operators: eqx.AbstractVar[Float[Array, "baths levels levels"]]
        baths: eqx.AbstractVar[tuple[Bath, ...]]

    @property
    def n_levels(self) -> int:
        return self.hamiltonian.shape[-1]

    @property
    def modes(self) -> Modes:
        """The modes of all baths in turn; for a density, those of its quadrature."""
        return join(self._modes_by_bath())

    def _modes_by_bath(self) -> tuple[Modes, ...]:
        pairs = zip(self.baths, self._tunnelling_rates(), strict=True)
        return tuple(bath._discretise(rate) for bath, rate in pairs)

    def _bath_sizes(self) -> list[int]:
        """The number of modes in each bath, without computing them."""
        return [modes.n_modes for modes in jax.eval_shape(Model._modes_by_bath, self)]

    @abc.abstractmethod
    def _discretise(self) -> Self:
        """The same model with `Modes` for every bath."""

    def _matrices(
        self,
    ) -> tuple[Float[Array, "levels levels"], Float[Array, "baths levels levels"]]:
        """H_S and each L_b, projected on the model's symmetries so that derivatives keep them."""
        return self.hamiltonian, self.operators

    def _tunnelling_rates(self) -> Float[Array, " baths"]:
        """‖[H_S, L_b]‖ / ‖L_b‖: how fast the system changes what each bath sees; |Δ| for a spin."""
        system, operators = jax.lax.stop_gradient((self.hamiltonian, self.operators))
        commutators = system @ operators - operators @ system
        sizes = jnp.linalg.norm(operators, axis=(1, 2))
        return jnp.linalg.norm(commutators, axis=(1, 2)) / jnp.where(sizes > 0, sizes, 1.0)

    def _is_valid(self) -> Bool[Array, ""]:
        """The constructor's checks, for values that were traced there."""
        leaves = jax.tree.leaves(eqx.filter(self, eqx.is_inexact_array))
        checks = [jnp.all(jnp.isfinite(leaf)) for leaf in leaves]
        return jnp.all(jnp.stack(checks + [bath._is_valid() for bath in self.baths]))


class SpinBoson(Model):
    """H = (ε/2) σz + (Δ/2) σx − (σz/2) Σ g_k (b_k + b_k†) + Σ ω_k b_k† b_k.

    Args:
        delta: the tunnelling Δ.
        bath: `Modes`, or a spectral density, which means the continuum.
        epsilon: the bias ε. Left out, the ground state is sought among parity-symmetric states.
            Any value, 0.0 included, lets the state break the symmetry.

    >>> mp.SpinBoson(delta=0.01, bath=mp.PowerLaw(alpha=0.5)).modes.n_modes
    48
    """

    delta: Float[Array, ""]
    bath: Bath
    epsilon: Float[Array, ""] | None

    def __init__(self, delta: Any, bath: Bath, epsilon: Any = None):
        self.delta = real("delta", delta)
        self.bath = _checked_bath("bath", bath)
        self.epsilon = None if epsilon is None else real("epsilon", epsilon)

    @property
    def hamiltonian(self) -> Float[Array, "2 2"]:
        bias = 0.0 if self.epsilon is None else self.epsilon
        return (self.delta * SIGMA_X + bias * SIGMA_Z) / 2

    @property
    def operators(self) -> Float[Array, "1 2 2"]:
        return jnp.asarray(SIGMA_Z[None] / 2)

    @property
    def baths(self) -> tuple[Bath, ...]:
        return (self.bath,)

    @property
    def n_levels(self) -> int:
        return 2

    def _discretise(self) -> Self:
        return eqx.tree_at(lambda model: model.bath, self, self.modes)

    def _tunnelling_rates(self) -> Float[Array, "1"]:
        return jnp.abs(jax.lax.stop_gradient(self.delta))[None]


class SystemBath(Model):
    """H = H_S − Σ_b L_b Σ_(k in b) g_k (b_k + b_k†) + Σ_k ω_k b_k† b_k.

    Args:
        hamiltonian: H_S, a real symmetric matrix or a QuTiP operator.
        couplings: pairs (L_b, bath). The operators are real and symmetric; they need not be
            diagonal or commute. Each pair is an independent bath, even if the object is the same.
        parity: a real symmetric matrix U with U² = 1 that commutes with H_S, and commutes or
            anticommutes with each L_b. The search then keeps to states of definite parity, and
            returns the lower of the two sectors. It cannot be a traced value.

    >>> sx, sz = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    >>> mp.SystemBath(0.05 * sx, [(sz / 2, mp.PowerLaw(0.1))], parity=sx).n_levels
    2
    """

    hamiltonian: Float[Array, "levels levels"]
    operators: Float[Array, "baths levels levels"]
    baths: tuple[Bath, ...]
    # Nested tuples, because the parity fixes the shape of the state and so must be hashable.
    parity: tuple[tuple[float, ...], ...] | None = eqx.field(static=True)

    def __init__(self, hamiltonian: Any, couplings: Sequence[tuple[Any, Bath]], parity: Any = None):
        self.hamiltonian = symmetric_matrix("hamiltonian", hamiltonian)
        size = self.hamiltonian.shape[0]
        if size > MAX_LEVELS:
            raise ValueError(f"hamiltonian has {size} levels, but may have at most {MAX_LEVELS}.")
        pairs = list(couplings) if isinstance(couplings, Sequence | zip) else []
        if not pairs or not all(isinstance(p, tuple | list) and len(p) == 2 for p in pairs):
            raise ValueError("couplings must be a list of one or more pairs: [(operator, bath)].")
        self.baths = tuple(_checked_bath(f"couplings[{b}][1]", p[1]) for b, p in enumerate(pairs))
        operators = [
            symmetric_matrix(f"couplings[{b}][0]", p[0], size) for b, p in enumerate(pairs)
        ]
        self.operators = jnp.stack(operators)
        self.parity = (
            None if parity is None else _checked_parity(parity, self.hamiltonian, operators)
        )

    def _discretise(self) -> Self:
        return eqx.tree_at(lambda model: model.baths, self, self._modes_by_bath())

    def _matrices(
        self,
    ) -> tuple[Float[Array, "levels levels"], Float[Array, "baths levels levels"]]:
        matrices = jnp.concatenate([self.hamiltonian[None], self.operators])
        matrices = (matrices + matrices.mT) / 2
        if self.parity is not None:
            mirrored = np.array(self.parity) @ matrices @ np.array(self.parity)
            odd = jnp.sum(mirrored * matrices, axis=(1, 2), keepdims=True) < 0
            matrices = (matrices + jnp.where(odd, -mirrored, mirrored)) / 2
        return matrices[0], matrices[1:]

    def _is_valid(self) -> Bool[Array, ""]:
        matrices = jnp.concatenate([self.hamiltonian[None], self.operators])
        valid = super()._is_valid() & jnp.all(_agree(matrices, matrices.mT))
        if self.parity is not None:
            mirrored = np.array(self.parity) @ matrices @ np.array(self.parity)
            even, odd = (_agree(mirrored, sign * matrices).all((1, 2)) for sign in (1, -1))
            valid &= even[0] & jnp.all(even | odd)
        return valid


def checked_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be an mp.SpinBoson or mp.SystemBath, but got {type(model).__name__}."
        )
    return model


def symmetric_matrix(name: str, matrix: Any, size: int | None = None) -> Float[Array, "size size"]:
    """A real symmetric matrix from an array, nested lists or a QuTiP operator."""
    for densify in ("full", "toarray"):  # QuTiP, scipy.sparse
        if hasattr(matrix, densify):
            matrix = getattr(matrix, densify)()
    if not is_traced(matrix) and _is_complex(matrix):
        matrix = np.asarray(matrix)
        for index in np.argwhere(abs(matrix.imag) > _TOLERANCE * abs(matrix).max())[:1]:
            raise ValueError(
                f"{name}{index.tolist()} is {matrix[tuple(index)]}, but must be real: "
                "choose a basis in which every matrix is real."
            )
        matrix = matrix.real
    array = real(name, matrix, ndim=2)
    rows = array.shape[0] if size is None else size
    if array.shape != (rows, rows) or rows == 0:
        wanted = "square" if size is None else f"{size} × {size}, like the system's Hamiltonian"
        raise ValueError(f"{name} has shape {array.shape}, but must be {wanted}.")
    if not is_traced(matrix):
        entries = np.asarray(matrix, dtype=float)
        for i, j in np.argwhere(~_agree(entries, entries.T))[:1]:
            raise ValueError(
                f"{name}[{i}, {j}] is {entries[i, j]} but {name}[{j}, {i}] is {entries[j, i]}: "
                "the matrix must be symmetric, so correct one of them."
            )
    return array


def _is_complex(matrix: Any) -> bool:
    return any(np.iscomplexobj(leaf) for leaf in jax.tree.leaves(matrix))


def _agree(a: Any, b: Any) -> Any:
    return abs(a - b) <= _TOLERANCE * abs(a).max(axis=(-2, -1), keepdims=True)


def _checked_bath(name: str, bath: Any) -> Bath:
    if not isinstance(bath, Bath):
        raise TypeError(
            f"{name} must be a bath, such as mp.PowerLaw(alpha) or mp.Modes(frequencies, "
            f"couplings), but got {type(bath).__name__}."
        )
    return bath


def _checked_parity(
    parity: Any, hamiltonian: Float[Array, "levels levels"], operators: list[Array]
) -> tuple[tuple[float, ...], ...]:
    if is_traced(parity):
        raise TypeError("parity fixes array shapes: pass a NumPy array, not a traced value.")
    with jax.ensure_compile_time_eval():
        mirror = np.asarray(symmetric_matrix("parity", parity, hamiltonian.shape[0]))
    if not _agree(mirror @ mirror, np.eye(len(mirror))).all():
        raise ValueError("parity must square to the identity.")
    named: list[tuple[str, Array, tuple[int, ...]]] = [("hamiltonian", hamiltonian, (1,))]
    named += [(f"couplings[{b}][0]", operator, (1, -1)) for b, operator in enumerate(operators)]
    for name, matrix, signs in named:
        if is_traced(matrix):
            continue
        entries = np.asarray(matrix)
        mirrored = mirror @ entries @ mirror
        broken = min((np.argwhere(~_agree(mirrored, sign * entries)) for sign in signs), key=len)
        for i, j in broken[:1]:
            raise ValueError(
                f"parity is not a symmetry: it turns {name}[{i}, {j}] from {entries[i, j]:g} into "
                f"{mirrored[i, j]:g}. It must leave the Hamiltonian as it is, and each coupling "
                "operator too, up to a sign. Correct it, or leave it out."
            )
    return tuple(map(tuple, mirror.tolist()))
