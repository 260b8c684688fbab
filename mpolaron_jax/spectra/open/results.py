"""What the spectra of open systems return."""

from typing import ClassVar

from jaxtyping import Array, Float, Inexact

from ..._support.printing import format_numbers
from ...dynamics.open.results import MemorySettings, WithMemory
from ..results import Absorption, Rows, Scattering, Spectrum, Susceptibility


class OpenSusceptibility(WithMemory, Susceptibility):
    """The linear response of an `mp.OpenSystem`, in its steady state."""

    memory: MemorySettings


class OpenScattering(WithMemory, Scattering):
    """The scattering of a weak beam by an `mp.OpenSystem`, in its steady state."""

    memory: MemorySettings


class OpenAbsorption(WithMemory, Absorption):
    """The absorption spectrum of an `mp.OpenSystem`."""

    memory: MemorySettings


class Emission(WithMemory, Spectrum):
    """The emission spectrum of excitons. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        frequencies: as they were given.
        spectrum: the line shape. Its integral over all ω is the mean of μ†μ in equilibrium.
        error: an estimate of its error, at each frequency.
        status: an `mp.Status`, as an integer.
        model, dipoles, broadening: the arguments.
        memory: how the baths' memory was built.
    """

    title: ClassVar[str] = "emission"

    spectrum: Float[Array, "*batch frequencies"]
    dipoles: Inexact[Array, "*batch levels directions"]
    broadening: Float[Array, "*batch"]
    memory: MemorySettings

    def _values(self) -> Rows:
        return [("peak", self._peak(self.spectrum))]


class PowerSpectrum(WithMemory, Spectrum):
    """The fluctuations of an operator. Under `jax.vmap`, every array gains the batch's axes.

    Attributes:
        frequencies: as they were given.
        spectrum: S(ω), without the coherent part.
        coherent: |⟨A⟩|². The whole spectrum has a further line, 2π |⟨A⟩|² δ(ω).
        error: an estimate of the error of `spectrum`, at each frequency.
        status: an `mp.Status`, as an integer.
        model, operator: the arguments.
        memory: how the baths' memory was built.
    """

    title: ClassVar[str] = "power spectrum"

    spectrum: Float[Array, "*batch frequencies"]
    coherent: Float[Array, "*batch"]
    operator: Inexact[Array, "*batch levels levels"]
    memory: MemorySettings

    def _values(self) -> Rows:
        return [("peak", self._peak(self.spectrum)), ("coherent", format_numbers(self.coherent, 5))]
