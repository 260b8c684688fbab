"""What every bath offers, and the discrete bath that all others reduce to."""

import abc
import itertools
import weakref
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from .._support.checks import is_traced, non_negative, positive, real
from .._support.compiling import jit
from .._support.printing import Printable
from ..numerics.flags import to_first_order

MAX_MODES = 10_000_000

# g ∝ √α has no derivative at α = 0, although every observable has one. Adding this to α, or to any
# other dimensionless strength, changes no digit of a result and lets the chain rule through.
FLOOR = 1e-30

_UNDER_KONDO_SCALE = 1e-6  # see `log_lowest_relevant`
_DEEPEST = 1e-20  # of the top frequency: the limit as Δ → 0

_SOURCES: dict[int, Any] = {}


class Bath(Printable):
    """A bosonic bath, with spectral density J(ω) = π Σ_k g_k² δ(ω − ω_k). Baths add with `+`.

    For a density of your own, subclass this. Hold its parameters as arrays, and write
    `__call__(omega)` for J, `reorganisation_energy` and `discretise`. `is_valid` and `scaled` are
    optional. Without `__call__`, runs and spectra warn and take the modes as discrete.

    Attributes:
        reorganisation_energy: λ = ∫ J(ω)/(πω) dω = Σ g²/ω. A spin coupled through σz/2 is shifted
            by −λ/4.
    """

    # A field in some baths and a property in others, which mypy and equinox spell differently.
    if TYPE_CHECKING:

        @property
        def reorganisation_energy(self) -> Float[Array, ""]: ...
    else:
        reorganisation_energy: eqx.AbstractVar[Float[Array, ""]]

    @property
    def source(self) -> Any:
        """How `mp.read_bath` read this very object, and None for any other bath. Print it."""
        return _SOURCES.get(id(self))

    def scaled_to(self, reorganisation_energy: Any) -> Self:
        """The same bath with J multiplied by the factor that gives this reorganisation energy.

        Args:
            reorganisation_energy: the λ ≥ 0 that is wanted.

        Returns:
            A new bath of the same class.

        >>> float(mp.PowerLaw(alpha=0.5).scaled_to(3.0).alpha)
        1.5
        """
        wanted = non_negative("reorganisation_energy", reorganisation_energy)
        present = self.reorganisation_energy
        if not is_traced(present) and present == 0:
            raise ValueError("This bath is zero, so no factor scales it: give it some strength.")
        return self.scaled(wanted / present)

    def correlation(self, times: Any, temperature: Any = 0.0) -> Complex[Array, "*times"]:
        """The correlation function C(t) = Σ g² [coth(ω/2T) cos ωt − i sin ωt].

        Args:
            times: a number or an array, of either sign.
            temperature: k_B T ≥ 0, in the unit of the frequencies.

        Returns:
            C at each time. C(0) is infinite for a J that falls as slowly as Drude's.

        >>> complex(mp.Modes([2.0], [3.0]).correlation(0.0)).real
        9.0
        """
        from .lineshape import correlation  # which imports this module

        return correlation(self, times, temperature)

    def __add__(self, other: Any) -> "Bath":
        if isinstance(other, int) and other == 0:  # where `sum` starts
            return self
        if not isinstance(other, Bath):
            return NotImplemented
        if isinstance(self, Modes) and isinstance(other, Modes):
            return join((self, other))
        return Sum([self, other])

    def __radd__(self, other: Any) -> "Bath":
        return self.__add__(other)

    @abc.abstractmethod
    def discretise(self, tunnelling: Float[Array, ""]) -> "Modes":
        """The modes that stand for this bath beside a system that tunnels at this rate.

        Args:
            tunnelling: |Δ| for a spin. It has no derivative, and may be ignored.

        Returns:
            `mp.Modes` whose Σ g²/ω is the whole reorganisation energy. Their number may depend on
            no array, and they must be smooth functions of the bath's parameters.
        """

    def scaled(self, factor: Float[Array, ""]) -> Self:
        """The bath of `factor` × J, for `scaled_to`.

        Args:
            factor: a number that is 0 or greater.

        Returns:
            A new bath of the same class.
        """
        raise NotImplementedError(f"Give {type(self).__name__} a method scaled(factor).")

    def is_valid(self) -> Bool[Array, ""]:
        """Whether the parameters are in range. Under `jit` or `vmap`, a solve flags those not.

        Returns:
            One boolean, as an array.
        """
        return jnp.asarray(True)

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        """The numbers that select a quadrature, such as its range: see `quadrature/rules.py`."""
        return jnp.reshape(tunnelling, 1)

    def _on_rule(self, rule: Float[Array, " rule"]) -> tuple["Modes", Float[Array, ""]]:
        """The modes that a rule selects, even a nearby bath's, and their relative error in λ."""
        return self.discretise(rule[0]), jnp.zeros(())


class Quadrature(NamedTuple):
    """The modes that stand for a density. The other entries are shares of ∫ J/(πω) dω.

    Attributes:
        modes: they hold the whole reorganisation energy.
        below: the share under the lowest node, which is not resolved but lumped into one mode.
        above: the same over the highest node.
        error: the relative error of the rule. For a function it is an estimate. Elsewhere it is
            measured against the closed form, to which the modes were then scaled.
    """

    modes: "Modes"
    below: Float[Array, ""]
    above: Float[Array, ""]
    error: Float[Array, ""]


class SpectralDensity(Bath):
    """A continuous bath. Calling it gives J(ω)."""

    @abc.abstractmethod
    def __call__(self, omega: Any) -> Float[Array, "..."]: ...

    def quadrature(self, delta: Any = 0.0) -> Quadrature:
        """The modes that a spin with tunnelling `delta` is solved on, and what they leave out.

        Args:
            delta: Δ, which sets how low the modes reach.

        Returns:
            A named tuple. `modes` hold all of λ. `below` and `above` are the shares of λ that lie
            beyond the rule, each lumped into one mode. `error` is the relative error of the rule.

        >>> report = mp.PowerLaw(alpha=0.1, s=0.1).quadrature(delta=0.01)
        >>> report.modes.n_modes, round(float(report.below), 3)
        (48, 0.091)
        """
        return _jitted_quadrature(self, _jitted_rule(self, real("delta", delta)))

    def discretise(self, tunnelling: Float[Array, ""]) -> "Modes":
        return _jitted_quadrature(self, _jitted_rule(self, tunnelling)).modes

    def _on_rule(self, rule: Float[Array, " rule"]) -> tuple["Modes", Float[Array, ""]]:
        quadrature = _jitted_quadrature(self, rule)
        return quadrature.modes, quadrature.error

    @abc.abstractmethod
    def _quadrature(self, rule: Float[Array, " rule"]) -> Quadrature: ...

    @abc.abstractmethod
    def grid_top(self) -> Float[Array, ""]:
        """Where a grid ends unless the user says otherwise.

        Returns:
            The default `omega_max` of `mp.logarithmic` and `mp.linear`.
        """

    @abc.abstractmethod
    def _bin_moments(self, bins: Float[Array, " edges"]) -> Float[Array, "2 bins"]:
        """∫ J dω/π and ∫ ω J dω/π over each of the rising bins. The first may start at 0."""


@jit
def _jitted_rule(density: SpectralDensity, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
    return jax.lax.stop_gradient(density._rule(tunnelling))


@jit
def _jitted_quadrature(density: SpectralDensity, rule: Float[Array, " rule"]) -> Quadrature:
    quadrature = density._quadrature(rule)
    # At zero strength, `FLOOR` gives the right first derivative. The second is made NaN.
    couplings = to_first_order(quadrature.modes.couplings, density.reorganisation_energy == 0)
    return quadrature._replace(modes=Modes(quadrature.modes.frequencies, couplings))


class Modes(Bath):
    """Discrete modes: −L Σ g_k (b_k + b_k†) + Σ ω_k b_k† b_k.

    Args:
        frequencies: each ω_k > 0, in any order. They may repeat.
        couplings: each g_k, of either sign or zero.

    >>> float(mp.Modes([1.0, 2.0], [1.0, 1.0]).reorganisation_energy)
    1.5
    """

    frequencies: Float[Array, " modes"]
    couplings: Float[Array, " modes"]

    def __init__(self, frequencies: Any, couplings: Any):
        self.frequencies = positive("frequencies", frequencies, ndim=1)
        self.couplings = real("couplings", couplings, ndim=1)
        if self.frequencies.shape != self.couplings.shape:
            raise ValueError(
                f"frequencies has {self.frequencies.size} entries and couplings has "
                f"{self.couplings.size}: give one coupling for each frequency."
            )
        if not 1 <= self.n_modes <= MAX_MODES:
            raise ValueError(
                f"frequencies has {self.n_modes:,} entries, but must have from 1 to {MAX_MODES:,}."
            )

    @property
    def n_modes(self) -> int:
        """How many modes there are."""
        return self.frequencies.shape[-1]

    @property
    def reorganisation_energy(self) -> Float[Array, ""]:
        return jnp.sum(self.couplings**2 / self.frequencies, axis=-1)

    def scaled(self, factor: Float[Array, ""]) -> Self:
        couplings = to_first_order(jnp.sqrt(factor + FLOOR**2), factor == 0) * self.couplings
        return eqx.tree_at(lambda modes: modes.couplings, self, couplings)

    def discretise(self, tunnelling: Float[Array, ""]) -> "Modes":
        return self

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        return jnp.zeros(0)

    def _on_rule(self, rule: Float[Array, " rule"]) -> tuple["Modes", Float[Array, ""]]:
        return self, jnp.zeros(())

    def is_valid(self) -> Bool[Array, ""]:
        return jnp.all(self.frequencies > 0)


class Sum(SpectralDensity):
    """J(ω) = Σ J_i(ω): what `+` gives, unless both sides are `Modes`.

    A sum that holds discrete modes is a bath like any other, but cannot be called or put on a grid.

    Args:
        parts: the baths to add. Sums among them are flattened.

    >>> bath = mp.PowerLaw(alpha=0.5) + mp.Modes([2.0], [1.0])
    >>> len(bath.parts), float(bath.reorganisation_energy)
    (2, 1.5)
    """

    parts: tuple[Bath, ...]

    def __init__(self, parts: Iterable[Bath]):
        parts = tuple(parts)
        if not parts or not all(isinstance(part, Bath) for part in parts):
            raise TypeError("parts must be a list of one or more baths.")
        nested = (part.parts if isinstance(part, Sum) else (part,) for part in parts)
        self.parts = tuple(itertools.chain.from_iterable(nested))

    def __call__(self, omega: Any) -> Float[Array, "..."]:
        return jnp.stack([part(omega) for part in self._densities()]).sum(0)

    @property
    def reorganisation_energy(self) -> Float[Array, ""]:
        return jnp.stack([part.reorganisation_energy for part in self.parts]).sum(0)

    def _densities(self) -> tuple[SpectralDensity, ...]:
        from .parts import densities_of, is_continuous  # which imports this module

        if not is_continuous(self):
            raise TypeError(
                "This sum holds discrete modes, which have no finite J(ω): use the densities "
                "among its `parts` here, and add the modes afterwards."
            )
        return densities_of(self)

    def scaled(self, factor: Float[Array, ""]) -> Self:
        return type(self)(part.scaled(factor) for part in self.parts)

    def _rule(self, tunnelling: Float[Array, ""]) -> Float[Array, " rule"]:
        return jnp.concatenate([part._rule(tunnelling) for part in self.parts])

    def _quadrature(self, rule: Float[Array, " rule"]) -> Quadrature:
        sizes = [len(part._rule(jnp.zeros(()))) for part in self.parts]
        modes, missed = [], jnp.zeros(3)
        for part, own in zip(self.parts, jnp.split(rule, np.cumsum(sizes)[:-1]), strict=True):
            modes.append(part._on_rule(own)[0])
            if isinstance(part, SpectralDensity):
                missed += jnp.stack(_jitted_quadrature(part, own)[1:]) * part.reorganisation_energy
        joined = join(tuple(modes))
        return Quadrature(joined, *(missed / joined.reorganisation_energy))

    def grid_top(self) -> Float[Array, ""]:
        return jnp.stack([part.grid_top() for part in self._densities()]).max()

    def _bin_moments(self, bins: Float[Array, " edges"]) -> Float[Array, "2 bins"]:
        return jnp.stack([part._bin_moments(bins) for part in self._densities()]).sum(0)

    def is_valid(self) -> Bool[Array, ""]:
        return jnp.stack([part.is_valid() for part in self.parts]).all()


def record_source(bath: Bath, source: Any) -> None:
    """Set `bath.source`. It is no part of the pytree, where each file would compile anew."""
    _SOURCES[id(bath)] = source
    weakref.finalize(bath, _SOURCES.pop, id(bath), None)


def join(baths: tuple[Modes, ...]) -> Modes:
    """The modes of several baths, one bath after another."""
    if len(baths) == 1:
        return baths[0]
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), *baths)


def log_lowest_relevant(tunnelling: Float[Array, ""], top: Float[Array, ""]) -> Float[Array, ""]:
    """ln(ω/top), rounded down, under which modes of a bath reaching to `top` act as one static one.

    The Kondo scale is at least Δ²/top up to α = 1/2. Beyond that it falls further, but so does
    the share of ⟨σx⟩ that comes from low frequencies. Six decades under Δ²/top cover both.
    """
    ratio = jax.lax.stop_gradient(jnp.abs(tunnelling) / top)
    return jnp.floor(jnp.log(jnp.clip(_UNDER_KONDO_SCALE * ratio**2, _DEEPEST, _UNDER_KONDO_SCALE)))
