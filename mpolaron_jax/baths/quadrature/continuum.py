"""A bath as a fine quadrature, whose sums over 1/(ω − z) hold on the real axis too."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float

from ...numerics.flags import without_derivative
from ..base import FLOOR, Modes
from .panels import Measure, PanelDensity

Scalar = Float[Array, ""]

# Under this ratio of λ to the bath's frequencies, round-off hides what a change of J does.
_FAINTEST = 1e-14

# Further edges of panels, in units of a density's top frequency. At half an e-fold apart they
# resolve 1/(ω − z) wherever J is large.
_FINE_GRID = np.exp(np.linspace(-12, 2, 29))

_INSIDE = 1 - 1e-12  # times the top frequency, where J is still on the inner side of a hard edge

# Static modes are moved up to this share of the slowest frequency that is resolved.
_STATIC = 0.1

# Passes of Gram-Schmidt. The vectors span many decades, and two passes do not always suffice.
_PASSES = 3


class Continuum(NamedTuple):
    """Frequencies and their shares J dω/(πω) of λ: those of each density, and then discrete ones.

    Attributes:
        widths: for each density, its dω at each frequency, and 0 at those of the other parts.
        ends: the range of each density's panels.
    """

    densities: tuple[PanelDensity, ...]
    frequencies: Float[Array, " points"]
    shares: Float[Array, " points"]
    widths: Float[Array, "densities points"]
    ends: Float[Array, "densities 2"]

    @property
    def typical_frequency(self) -> Scalar:
        """The mean of √ω, squared: that of ω diverges for a Drude-Lorentz tail."""
        return (self.shares @ jnp.sqrt(self.frequencies) / self.shares.sum()) ** 2

    @property
    def faint(self) -> Bool[Array, ""]:
        """Whether the bath is switched off. A derivative by its strength is then NaN."""
        return self.shares.sum() < _FAINTEST * self.typical_frequency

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
        x = jnp.clip(z.real, low, high * _INSIDE)
        exact = jnp.log(high - z) - jnp.log(low - z) - jnp.log((high + x) / (low + x))
        missed = exact / (z + x) - (self.widths / (self.frequencies + x[:, None])) @ kernel
        values = jnp.array([part(x[i]) for i, part in enumerate(self.densities)])
        return self.shares * kernel, x, 2 / jnp.pi * values * missed

    def retardation(self, z: Complex[Array, ""]) -> Complex[Array, ""]:
        """D(z) − D(0), with D = Σ 2 g² ω/(ω² − z²). Just over the real axis, Im D = J."""
        signs = np.array([1.0, -1.0])
        weights, _, more = jax.vmap(self.cauchy_rule)(signs * z)
        return z * (signs @ (weights.sum(axis=1) + more.sum(axis=1)))

    def modes(self, n_modes: int, slowest: Scalar, fastest: Scalar) -> Modes:
        """The rational Gauss rule: it is exact for Σ g²/(ω + s) at s = 0 and at log-spaced s.

        Those sums are all that a ground state feels of a bath. Modes far under `slowest` are
        static, and are moved up to just under it.
        """
        least = _STATIC * slowest
        omega = self.frequencies + least / (1 + (self.frequencies / least) ** 2)
        poles = slowest * (fastest / slowest) ** np.append(np.linspace(0, 1, n_modes - 1), 1.0)
        total = self.shares.sum()
        start = jnp.sqrt(self.shares / total)

        def extend(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
            (basis, vector), (index, pole) = state, row
            for _ in range(_PASSES):
                vector -= (basis @ vector) @ basis
                vector /= jnp.linalg.norm(vector)
            return (basis.at[index].set(vector), vector * omega / (omega + pole)), None

        empty = jnp.zeros((n_modes, len(omega)))
        (basis, _), _ = jax.lax.scan(extend, (empty, start), (jnp.arange(n_modes), poles))
        # The singular values of √ω, not the eigenvalues of ω: twice the decades survive round-off.
        rotation, roots, _ = jnp.linalg.svd(basis * jnp.sqrt(omega), full_matrices=False)
        return Modes(roots**2, jnp.abs(rotation[0]) * roots * jnp.sqrt(total))


def continuum(densities: tuple[PanelDensity, ...], discrete: tuple[Modes, ...]) -> Continuum:
    """Of the parts of one bath."""
    measures = [_resolved(density) for density in densities]
    omega = jnp.concatenate([x.frequencies for x in measures] + [x.frequencies for x in discrete])
    shares = [part.shares for part in measures]
    shares += [modes.couplings**2 / modes.frequencies for modes in discrete]
    edges = np.cumsum([0, *map(len, shares)])
    widths = jnp.zeros((len(measures), len(omega)))
    for i, measure in enumerate(measures):
        widths = widths.at[i, edges[i] : edges[i + 1]].set(measure.widths)
    ends = jnp.array([density.frequency_range() for density in densities]).reshape(-1, 2)
    joined = jnp.concatenate(shares)
    # Every point keeps some weight, so that its root has a derivative.
    joined += stop_gradient(FLOOR * joined.sum() + FLOOR**3 * omega)
    whole = Continuum(densities, omega, joined, widths, ends)
    return whole._replace(shares=without_derivative(joined, whole.faint))


def _resolved(density: PanelDensity) -> Measure:
    """The density's own quadrature, on finer panels. Its two tails have no width."""
    measure = density.measure(density.grid_top() * _FINE_GRID)
    return measure._replace(widths=measure.widths.at[-2].set(0.0))
