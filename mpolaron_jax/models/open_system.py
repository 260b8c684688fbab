"""A model with what a Hamiltonian cannot say: temperatures and Lindblad terms."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._support.checks import is_traced, non_negative, real, require
from .._support.errors import ArgumentTypeError, ArgumentValueError
from .._support.printing import Printable
from ..baths.base import Bath
from .base import Model, checked_bath
from .matrices import hermitian_matrix, square_matrix

# The system's Liouvillian is held as a matrix, of 134 MB at this size.
MAX_LEVELS = 64


class RateFunction(eqx.Module):
    """A user's function of time. It is static, so that every leaf of a system is an array."""

    function: Any = eqx.field(static=True)

    def __call__(self, time: Any) -> Any:
        return self.function(time)


class OpenSystem(Printable):
    """A system on baths at any temperatures, with Lindblad terms.

    `mp.evolve`, `mp.steady_state`, `mp.correlation` and the spectra take it in place of a model.
    They then follow the system's density matrix, with the baths' memory.

    Args:
        model: an `mp.SpinBoson` or `mp.SystemBath`; or a Hermitian matrix H_S, for a system without
            such baths. It may have up to 64 levels.
        temperature: k_B T as an energy. One number, or one for each bath: the model's first, and
            then the rotating ones.
        jumps: operators K, each of which adds KρK† − ½{K†K, ρ} to dρ/dt. A pair (K, rate)
            multiplies that by a number, or by a function of time such as an `mp.Pulse`.
        rotating: pairs (A, bath), each of which adds −Σ g (A b† + A† b) to H. With A = σ₋ and a
            weak coupling, the upper level decays at the rate 2J(ω).

    >>> spin = mp.SpinBoson(delta=1.0, bath=mp.PowerLaw(0.1, omega_c=5.0))
    >>> lower = [[0, 0], [1, 0]]
    >>> mp.OpenSystem(spin, temperature=0.5, jumps=[(lower, 0.01)]).n_levels
    2
    """

    model: Model | Inexact[Array, "*batch levels levels"]
    temperature: Float[Array, "*batch"] | Float[Array, "*batch baths"]
    jumps: tuple[tuple[Inexact[Array, "*batch levels levels"], Any], ...]
    rotating: tuple[tuple[Inexact[Array, "*batch levels levels"], Bath], ...]

    def __init__(self, model: Any, temperature: Any = 0.0, jumps: Any = (), rotating: Any = ()):
        if isinstance(model, OpenSystem | Bath):
            raise ArgumentTypeError(
                "model",
                f"is an mp.{type(model).__name__}, but must be an mp.SpinBoson, an mp.SystemBath "
                "or a matrix.",
            )
        with jax.ensure_compile_time_eval():
            self.model = model if isinstance(model, Model) else hermitian_matrix("model", model)
            size = self.n_levels
            if size > MAX_LEVELS:
                raise ArgumentValueError(
                    "model", f"has {size} levels, but an open system may have {MAX_LEVELS} at most."
                )
            self.jumps = tuple(
                _checked_jump(f"jumps[{i}]", jump, size) for i, jump in _listed("jumps", jumps)
            )
            self.rotating = tuple(
                _checked_rotating(f"rotating[{i}]", pair, size)
                for i, pair in _listed("rotating", rotating)
            )
            self.temperature = _checked_temperature(temperature, len(self.baths))

    @property
    def n_levels(self) -> int:
        """The dimension of the system's Hilbert space."""
        return self.model.n_levels if isinstance(self.model, Model) else self.model.shape[-1]

    @property
    def hamiltonian(self) -> Inexact[Array, "levels levels"]:
        """H_S."""
        return self.model.hamiltonian if isinstance(self.model, Model) else self.model

    @property
    def baths(self) -> tuple[Bath, ...]:
        """The model's baths, and then the rotating ones."""
        own = self.model.baths if isinstance(self.model, Model) else ()
        return own + tuple(bath for _, bath in self.rotating)


def _listed(name: str, items: Any) -> Any:
    if not isinstance(items, Sequence | zip) and np.ndim(items) != 3:
        raise ArgumentTypeError(
            name, f"must be a list, but is of type {type(items).__name__}.", "Put it in brackets."
        )
    return enumerate(items)


def _is_pair(item: Any) -> bool:
    """A 2 × 2 matrix of nested lists has two entries too, but its first is no matrix."""
    if not isinstance(item, tuple | list) or len(item) != 2:
        return False
    first = item[0]
    if isinstance(first, tuple | list):
        return len(first) > 0 and (isinstance(first[0], tuple | list) or np.ndim(first[0]) > 0)
    return len(getattr(first, "shape", ())) == 2


def _checked_jump(name: str, jump: Any, size: int) -> tuple[Array, Any]:
    operator, rate = jump if _is_pair(jump) else (jump, 1.0)
    if not callable(rate):
        rate = non_negative(f"The rate of {name}", rate)
    elif not isinstance(rate, eqx.Module):
        rate = RateFunction(rate)
    return square_matrix(name, operator, size), rate


def _checked_rotating(name: str, pair: Any, size: int) -> tuple[Array, Bath]:
    if not _is_pair(pair):
        raise ArgumentTypeError(name, "must be a pair (operator, bath).")
    return square_matrix(f"{name}[0]", pair[0], size), checked_bath(f"{name}[1]", pair[1])


def _checked_temperature(temperature: Any, n_baths: int) -> Float[Array, "..."]:
    array = real("temperature", temperature, ndim=None)
    require("temperature", temperature, lambda x: x >= 0, "0 or greater")
    if array.shape not in ((), (n_baths,)):
        given = f"{len(array)} entries" if array.ndim == 1 else f"shape {array.shape}"
        raise ArgumentValueError(
            "temperature",
            f"has {given}, but the system has {n_baths} bath{'s' * (n_baths != 1)}.",
            "Give one number, or one for each bath. For many values, use jax.vmap or mp.sweep.",
        )
    return array if is_traced(array) else jnp.asarray(array)
