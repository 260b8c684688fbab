"""The energy as a function of the parameters of any ansatz."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._support.trees import blank
from ..ansatz.expansion import Ansatz, Expansion
from ..ansatz.reading import expand_on
from ..models.discrete import DiscreteModel
from ..numerics.descent import Outcome, descend, final_limits
from ..numerics.implicit import Chart, Problem
from ..numerics.pencil import guarded, quadratic
from ..numerics.whitening import Whitening, generic
from .energy import ShiftedHamiltonian, matrix_elements, rayleigh_quotient

# Directions with a smaller scaled curvature than this, such as the state's norm, are left alone.
_FLAT = 1e-11

# A slope without curvature must not pass for a flat direction, so it adds this share of g gᵀ/E.
_FROM_SLOPE = 1e-6

# The round-off of a curvature, as a share of E/x². It must not be scaled up to one.
_ROUND_OFF = 1e-12

# A displacement that moves by more than this with the parameters does not vanish with its coupling.
_FREE = 1e-9

# Flat directions are probed over each parameter's own size plus this, so that zeros move too.
_LEAST_PROBE = 0.3

Parameters = Float[Array, " parameters"]


class _Point(NamedTuple):
    position: Float[Array, "parameters 1"]
    energy: Float[Array, ""]
    noise: Float[Array, ""]


class OwnParameters(Problem):
    """The unknowns are an ansatz's parameters, as one vector. `constants` are its other arrays."""

    model: DiscreteModel
    hamiltonian: ShiftedHamiltonian
    constants: Any
    rebuild: Callable[[Parameters, Any], Ansatz] = eqx.field(static=True)

    def state(self, unknowns: Parameters) -> Ansatz:
        return self.rebuild(unknowns, self.constants)

    def energy(self, unknowns: Parameters) -> Float[Array, ""]:
        return rayleigh_quotient(self.hamiltonian, self._terms(unknowns))

    def evaluate(self, position: Float[Array, "parameters 1"]) -> _Point:
        """The energy, infinite where round-off could take it under the true one."""
        state = self._terms(position[:, 0])
        energies, overlap = matrix_elements(self.hamiltonian, state, state)
        norm = quadratic(state.weights, overlap)
        energy = quadratic(state.weights, energies) / norm
        lengths = jnp.sqrt(jnp.abs(jax.lax.stop_gradient(jnp.diagonal(overlap)))) + 1e-150
        unit = jnp.outer(lengths, lengths)
        weights = state.weights * lengths / jnp.sqrt(norm)
        energy, noise = guarded(energy, weights, energies / unit, overlap / unit)
        return _Point(position, jnp.where(jnp.isfinite(energy), energy, jnp.inf), noise)

    def descend(self, start: Parameters, max_steps: Int[Array, ""]) -> Outcome:
        return descend(
            lambda position, *_: self.evaluate(position),
            lambda point: self._whiten(point.position[:, 0]),
            blank(self.evaluate, start[:, None])._replace(position=start[:, None]),
            final_limits(max_steps),
            self.hamiltonian.shift + jnp.max(jnp.abs(self.hamiltonian.system)),
        )

    def chart(self, unknowns: Parameters) -> Chart:
        whitening = self._whiten(unknowns)
        return Chart(lambda y: whitening.step(y)[:, 0], jnp.zeros(unknowns.shape, bool))

    def displaces_freely(self, unknowns: Parameters) -> Bool[Array, " modes"]:
        """The modes whose displacements do not vanish with a coupling of 1e-15."""
        change = jax.jvp(
            lambda x: self._terms(x).displacements, (unknowns,), (generic(len(unknowns)),)
        )[1]
        return jnp.max(jnp.abs(change), axis=0) > _FREE

    def _terms(self, unknowns: Parameters) -> Expansion:
        return expand_on(self.state(unknowns), self.model)

    def _whiten(self, unknowns: Parameters) -> Whitening:
        """From the whole Hessian, since nothing is known of its structure."""
        energy, linear = jax.linearize(jax.value_and_grad(self.energy), unknowns)
        (energy, gradient), hessian = energy, jax.vmap(linear)(jnp.eye(len(unknowns)))[1]
        hessian += _FROM_SLOPE * jnp.outer(gradient, gradient) / (jnp.abs(energy) + 1e-150)
        floor = _ROUND_OFF * jnp.abs(energy) / jnp.where(unknowns == 0, 1.0, unknowns**2 + 1e-30)
        units = jnp.sqrt(jnp.abs(jnp.diag(hessian)) + floor)
        units = jnp.where(units > 0, units, 1.0)
        values, vectors = jnp.linalg.eigh(hessian / units / units[:, None])
        curved = jnp.abs(values) > _FLAT
        basis = vectors * (jnp.any(hessian != 0, axis=1) / units)[:, None]
        scales = jnp.where(curved, jnp.abs(values) ** -0.5, 0.0)

        # The part of a generic change that has no curvature, where a higher order decides.
        wanted = generic(len(unknowns)) * (jnp.abs(unknowns) + _LEAST_PROBE)
        flat = vectors @ (~curved * (vectors.T @ (units * wanted))) / units
        flat *= jnp.max(jnp.abs(wanted)) / jnp.maximum(jnp.max(jnp.abs(flat)), 1e-150)
        return Whitening(basis[None], scales[None, :, None], flat[:, None])
