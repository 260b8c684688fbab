"""Estimates of the error of χ from linear response, and the checks that set its status."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Complex, Float, Inexact

from ...ansatz.expansion import Expansion, system_density_matrix
from ...baths.quadrature.continuum import Continuum
from ...models.matrices import SIGMA_X, agree
from ...variational.energy import ShiftedHamiltonian
from ...variational.tangent import Tangent, squared_hamiltonian
from .blocks import in_blocks
from .excitations import Excitations
from .small_matrices import size_of
from .stationary import static_response

# A share of an operator's squared size under which its fluctuation is round-off.
STILL = 1e-12

# The error of the continuation, over the difference between two sets of rays. For a smooth spectrum
# the ratio is 2 to 5. Near a threshold of many bosons the rays converge only as a power of their
# angle, and it is 10 to 25. Both were measured on the exact spectra of `tests/spectra`.
_SLOW_CONVERGENCE = 16.0

# The width of the narrowest feature that the rays resolve, as a share of its frequency.
_RESOLUTION = 0.3

# The states that the tangent space lacks may lie this much nearer to ω than a mode's frequency.
_NEAR_MISS = 10.0

# The ⟨σz⟩ from which the ground state of a symmetric spin counts as having broken the symmetry.
_POLARISED = 1e-2

# In a polarised state, 16 polarons resolve energies down to about this share of the typical one.
_REACH = 3e-4

# A state counts as polarised if a variance is under this share of the operator's squared size.
_SMALL = 0.1

# χ(0) depends on energies beyond that reach if its median energy is under this share of the typical
# one. For an Ohmic spin that is α < 1.8, from where those energies give less than 1% of χ(0).
_LOW_MEDIAN = 0.25


class Linearised(NamedTuple):
    """A minimum, its excitations, and the operator O, whose amplitudes are the last of theirs."""

    hamiltonian: ShiftedHamiltonian
    state: Expansion
    tangent: Tangent
    found: Excitations
    operator: Inexact[Array, "levels levels"]
    force: Inexact[Array, " size"]


def continuation_error(
    both: Complex[Array, "frequencies 2"],
    omega: Float[Array, " frequencies"],
    gaps: Float[Array, " excited"],
    baths: list[Continuum],
) -> Float[Array, " frequencies"]:
    """From χ by each of the two sets of rays, and from what neither set resolves.

    A narrow peak of J gives a sideband above each level. Its place is known only to first order in
    the coupling, and both sets share that error. So Im χ counts as uncertain where J, at the
    energy that is left for a boson, differs from its mean over the resolution.
    """
    boson = omega[:, None] - gaps
    around = boson[..., None] + _RESOLUTION * omega[:, None, None] * np.array([-0.5, 0.0, 0.5])
    densities = sum(bath.density(jnp.abs(around)) for bath in baths) * (around[..., :1] > 0)
    middle, mean = densities[..., 1], densities[..., ::2].mean(axis=-1)
    roughness = jnp.max(jnp.abs(middle - mean) / (middle + mean + 1e-300), axis=1)
    return _SLOW_CONVERGENCE * jnp.abs(both[:, 0] - both[:, 1]) + roughness * abs(both[:, 0].imag)


def truncation_error(
    linearised: Linearised, omega: Float[Array, " frequencies"]
) -> Float[Array, " frequencies"]:
    """What the states outside the tangent space would add to χ of discrete modes.

    At second order that is ‖(1 − P)(H − E)|r⟩‖² over an energy, where P projects on the tangent
    space and |r⟩ = Σ_j |j⟩⟨j|O|0⟩/(E_j − ω) is the response.
    """
    hamiltonian, state, tangent, found, *_ = linearised
    amplitudes = found.amplitudes[:, -1]
    kets = found.vectors * jnp.append(amplitudes, amplitudes.conj())
    factor = jnp.linalg.cholesky(tangent.metric).astype(kets.dtype)
    inside = solve_triangular(factor, tangent.normal @ kets, lower=True)
    outside = kets.conj().T @ squared_hamiltonian(hamiltonian, state) @ kets
    outside = (outside - inside.conj().T @ inside).real

    def squared_residual(x: Array) -> Array:
        poles = 1 / jnp.append(found.energies - x, found.energies + x)
        return jnp.abs(poles @ outside @ poles)

    shares = hamiltonian.frequencies * (hamiltonian.bare**2 + 1e-100)
    typical = shares @ hamiltonian.frequencies / shares.sum()
    return _NEAR_MISS * in_blocks(squared_residual, omega) / typical


def checked(
    linearised: Linearised,
    omega: Float[Array, " frequencies"],
    chi: Complex[Array, " frequencies"],
    errors: dict[str, Float[Array, " frequencies"]],
    slowest: Float[Array, ""],
    threshold: Float[Array, ""],
    broken: Bool[Array, ""],
) -> tuple[Float[Array, " frequencies"], dict[str, Float[Array, ""]]]:
    """The whole error of χ, and the checks, of which each of the `errors` is one.

    Args:
        linearised: the minimum and its excitations.
        omega, chi, errors: the last frequency is 0.
        slowest: the frequency under which the modes are too few.
        threshold: the lowest excitation of the system itself, if it is known, and else infinite.
        broken: whether the minimum has broken a symmetry.
    """
    hamiltonian, state, tangent, found, operator, force = linearised
    rho = system_density_matrix(state)
    change = operator - jnp.sum(operator * rho.T).real * jnp.eye(len(rho))
    variance = jnp.sum(change @ change * rho.T).real
    still = STILL * jnp.linalg.norm(operator) ** 2 + 1e-200
    least, static = still / size_of(hamiltonian.system), chi[-1].real
    weights, energies = jnp.abs(found.amplitudes[:, -1]) ** 2, found.energies
    direct = static_response(tangent, force)

    # Polarons fail first at low energies. So the weight by which they miss the sum rule is taken
    # to lie at the median energy of χ(0), or if the threshold is lower, as near it as they reach.
    median, bulk = _median(energies, weights / energies), _median(energies, weights)
    low = jnp.minimum(median, jnp.maximum(threshold, _REACH * bulk)) + 1e-100
    excess = weights.sum() - variance
    missed = jnp.maximum(jnp.abs(excess) - still, 0.0)
    errors = errors | {"infrared": 2 * missed * low / (low**2 + omega**2)}

    # With a threshold beyond the polarons' reach, the sum rule can hold although χ(0) is cut off.
    polarised = (still < variance) & (variance < _SMALL * jnp.linalg.norm(change) ** 2)
    broken |= polarised & (threshold < _REACH * bulk) & (median < _LOW_MEDIAN * bulk)

    # χ passes through zero between two lines, but χ(iω) does not.
    smooth = in_blocks(lambda x: jnp.sum(2 * energies * weights / (energies**2 + x**2)), omega)
    scale = jnp.abs(chi) + smooth + least
    checks = {name: jnp.max(error / scale) for name, error in errors.items()} | {
        "sum_rule": excess / (variance + still),
        "unstable": found.unstable[-1] * variance / (variance + still),
        "static": (static - direct) / (jnp.abs(direct) + least),
        "slow": jnp.maximum(slowest * jnp.abs(static) / (2 * (variance + still)), broken),
    }
    return jnp.sum(jnp.stack(list(errors.values())), axis=0), checks


def _median(energies: Array, weights: Array) -> Float[Array, ""]:
    gathered = jnp.cumsum(weights)
    return energies[jnp.argmax(gathered >= gathered[-1] / 2)]


def breaks_symmetry(
    system: Inexact[Array, "levels levels"],
    operators: Inexact[Array, "baths levels levels"],
    rho: Inexact[Array, "levels levels"],
) -> Bool[Array, ""]:
    """Whether a spin without a bias is polarised. Its mirror image is then as low as it is."""
    if len(rho) != 2:
        return jnp.asarray(False)
    mirrored = SIGMA_X @ operators @ SIGMA_X
    odd, even = (agree(mirrored, sign * operators).all(axis=(1, 2)) for sign in (-1, 1))
    symmetric = jnp.all(SIGMA_X @ system @ SIGMA_X == system) & jnp.all(odd | even)
    return symmetric & (jnp.abs(rho[0, 0] - rho[1, 1]) > _POLARISED)
