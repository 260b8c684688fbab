"""A bath as a fine quadrature, whose sums over 1/(ω − z) hold on the real axis too."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float

from ...numerics.flags import without_derivative
from ..base import FLOOR, Modes
from ..power_law import PowerLaw
from .real_time import Density, Measure, _sample

Scalar = Float[Array, ""]

# Under this ratio of λ to the bath's frequencies, round-off hides what a change of J does.
_FAINTEST = 1e-14


class Continuum(NamedTuple):
    """Frequencies and their shares J dω/(πω) of λ: those of each density, and then discrete ones.

    Attributes:
        widths: for each density, its dω at each frequency, and 0 at those of the other parts.
        ends: the range of each density's panels.
    """

    densities: tuple[Density, ...]
    frequencies: Float[Array, " points"]
    shares: Float[Array, " points"]
    widths: Float[Array, "densities points"]
    ends: Float[Array, "densities 2"]

    @property
    def typical_frequency(self) -> Scalar:
        """The mean of √ω, squared: that of ω diverges for a Drude-Lorentz tail."""
        return (self.shares @ jnp.sqrt(self.frequencies) / self.shares.sum()) ** 2

    def density(self, omega: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """J(ω), without the discrete modes."""
        return sum((part(omega) for part in self.densities), jnp.zeros_like(omega))

    def cauchy_rule(
        self, z: Complex[Array, ""]
    ) -> tuple[Complex[Array, " points"], Float[Array, " densities"], Complex[Array, " densities"]]:
        """A rule for ∫ J φ dω / [πω (ω − z)], with a smooth φ and any z off the positive axis.

        Returns:
            The weights of φ at `frequencies`; one more frequency for each density, next to z; and
            the weights of those. They mend the error that the rule makes for a known integrand
            with the same pole, 2x / [(ω + x)(ω − z)].
        """
        kernel = 1 / (self.frequencies - z)
        low, high = self.ends.T
        x = jnp.clip(z.real, low, high * (1 - 1e-12))
        exact = jnp.log(high - z) - jnp.log(low - z) - jnp.log((high + x) / (low + x))
        missed = exact / (z + x) - (self.widths / (self.frequencies + x[:, None])) @ kernel
        values = jnp.array([part(x[i]) for i, part in enumerate(self.densities)])
        return self.shares * kernel, x, 2 / jnp.pi * values * missed

    def retardation(self, z: Complex[Array, ""]) -> Complex[Array, ""]:
        """D(z) − D(0), with D = Σ 2 g² ω/(ω² − z²). Just over the real axis, Im D = J."""

        def transform(z: Array) -> Array:
            weights, _, more = self.cauchy_rule(z)
            return weights.sum() + more.sum()

        return z * (transform(z) - transform(-z))

    def modes(self, n_modes: int, slowest: Scalar, fastest: Scalar) -> Modes:
        """The rational Gauss rule: it is exact for Σ g²/(ω + s) at s = 0 and at log-spaced s.

        Those sums are all that a ground state feels of a bath. Modes far under `slowest` are
        static, and are moved up to a tenth of it.
        """
        omega = self.frequencies + slowest / 10 / (1 + (10 * self.frequencies / slowest) ** 2)
        poles = slowest * (fastest / slowest) ** np.append(np.linspace(0, 1, n_modes - 1), 1.0)
        total = self.shares.sum()
        start = jnp.sqrt(self.shares / total)

        def extend(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
            (basis, vector), (index, pole) = state, row
            for _ in range(3):
                vector -= (basis @ vector) @ basis
                vector /= jnp.linalg.norm(vector)
            return (basis.at[index].set(vector), vector * omega / (omega + pole)), None

        empty = jnp.zeros((n_modes, len(omega)))
        (basis, _), _ = jax.lax.scan(extend, (empty, start), (jnp.arange(n_modes), poles))
        # The singular values of √ω, not the eigenvalues of ω: twice the decades survive round-off.
        rotation, roots, _ = jnp.linalg.svd(basis * jnp.sqrt(omega), full_matrices=False)
        return Modes(roots**2, jnp.abs(rotation[0]) * roots * jnp.sqrt(total))


def continuum(densities: tuple[Density, ...], discrete: tuple[Modes, ...]) -> Continuum:
    """Of the parts of one bath."""
    measures = [_resolved(density) for density in densities]
    omega = jnp.concatenate([x.frequencies for x in measures] + [x.frequencies for x in discrete])
    shares = [part.shares for part in measures]
    shares += [modes.couplings**2 / modes.frequencies for modes in discrete]
    edges = np.cumsum([0, *map(len, shares)])
    widths = jnp.zeros((len(measures), len(omega)))
    for i, measure in enumerate(measures):
        widths = widths.at[i, edges[i] : edges[i + 1]].set(measure.widths)
    ends = jnp.array([_ends(density) for density in densities]).reshape(-1, 2)
    joined = jnp.concatenate(shares)
    # Every point keeps some weight, so that its root has a derivative.
    joined += stop_gradient(FLOOR * joined.sum() + FLOOR**3 * omega)
    whole = Continuum(densities, omega, joined, widths, ends)
    faint = joined.sum() < _FAINTEST * whole.typical_frequency
    return whole._replace(shares=without_derivative(joined, faint))


def _ends(density: Density) -> Float[Array, "2"]:
    if isinstance(density, PowerLaw):
        top = 0.0 if density.cutoff == "hard" else stop_gradient(jnp.log(40 + 3 * density.s))
        return density.omega_c * jnp.exp(top + np.array([-50.0, 0.0]))
    edges = density._panels(stop_gradient(density._rule(jnp.zeros(()))))
    return jnp.exp(edges[np.array([0, -1])])


def _resolved(density: Density) -> Measure:
    """The panels, and then a point without width for each tail."""
    omega, shares, widths = _sample(density, density.grid_top() * np.exp(np.linspace(-12, 2, 29)))
    top, tail = _ends(density)[1], jnp.zeros(())
    if not isinstance(density, PowerLaw):
        values, powers = density._tails(_ends(density))
        top, tail = top * (1 + 1 / powers[1]), values[1] / (jnp.pi * powers[1])
    widths = jnp.append(widths[:-1], jnp.zeros(2))
    return Measure(jnp.append(omega, top), jnp.append(shares, tail), widths)
