"""The memory of all baths of a system, at a given size.

Every choice (scales, peaks, paths, basis, products) is made for a *guide*: the same baths without
their derivatives, or those of an earlier result. Only the final projection sees the baths
themselves, so that it is smooth in their parameters.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._support.arrays import Array, fingerprint, held, namespace
from .._support.checks import is_traced
from ..baths.parts import Parts
from . import oscillators
from .cache import Cache
from .couplings import Coupling
from .integrals import CellIntegrals, cell_integrals
from .peaks import Division, Peaks, divide
from .products import Environment, neighbours, on_products, product_states
from .projection import Memory, project, sampled_memory
from .scales import Motion, Scales, levels_of, rate_of, scales_of

MAX_SAMPLED = 270  # states of one sampled memory, whose influence functional then takes 1 GB

_WIDE, _WIDE_SIZE = 2000, 80  # cells that span this many of the fastest time need such a size
_MANY, _MANY_SIZE = 8, 36  # with more memories, smaller sizes excite no two of them deeply
_RELAXING = 1e-6  # of its frequency: lets a discrete mode come to equilibrium before it emits
_SMALLEST = 24  # the size for which the cells have their plain reach

# In the products, a sampled memory's first excited state weighs this times its singular value. The
# limit on that weight is shared among all memories: the more there are, the fewer act at once.
_GAIN, _LIGHTEST, _HEAVIEST = 3.0, 1e-3, 0.35

_CACHE = Cache(128)  # of memories, and of the steps towards them


class _Factor(NamedTuple):
    """One factor of the products: a sampled memory or an oscillator."""

    weights: Float[np.ndarray, " states"]
    build: Callable[[int], tuple[Memory, np.ndarray | None]]  # its first states, and their pattern


class Guide(NamedTuple):
    """What an earlier result knew, for a traced calculation that cannot know it."""

    couplings: tuple[Coupling, ...]
    rates: Float[Array, " baths"]
    duration: Float[Array, ""]


class Baths:
    """The baths of one calculation, from which environments of any size are built.

    Attributes:
        rates: how fast the system changes what each bath sees.
        resolved: whether the memories reach back to the slowest time that matters.
        least_size: under which two sizes could agree by chance.
        n_factors: the sampled memories, and twice the oscillators, which need more states.
    """

    def __init__(
        self,
        couplings: tuple[Coupling, ...],
        motion: Motion,
        like: Guide | None = None,
        optical: bool = False,
    ):
        """`optical` is for absorption and emission, in which the baths act on one side of ρ."""
        self._optical = optical
        self.couplings, self.duration = couplings, motion.duration
        self._shared: dict[tuple, Any] = {}
        self._plain = _holding_alike(couplings)
        guides = list(self._plain)
        rates = [rate_of(guide, motion) for guide in guides]
        if like is not None:
            guides = list(map(_known, guides, like.couplings))
            rates = list(map(_known, rates, like.rates))
            self.duration = _known(self.duration, like.duration)
        self._guides, self._levels = guides, [levels_of(guide.operators) for guide in guides]
        self._keys = [
            fingerprint((own[1:], guide[1:], len(guide.operators), levels))
            for own, guide, levels in zip(couplings, guides, self._levels, strict=True)
        ]
        # Equal baths share a memory, so they take the highest of their rates.
        xp, alike = namespace(rates), [[a == b for b in self._keys] for a in self._keys]
        self.rates: Array = (np.array(alike) * xp.asarray(rates)).max(-1) if rates else np.zeros(0)
        self._rates = list(self.rates)
        divisions = [
            self._divided(b, self._scales(b, _SMALLEST), guides[b]) for b in range(len(guides))
        ]
        sampled = [self._scales(b, _SMALLEST) for b, x in enumerate(divisions) if x.panels]
        self.resolved = namespace(sampled).asarray([x.enough for x in sampled], bool).all()
        widths = [x.fast * x.span for x in sampled if not is_traced(x)]
        self._relaxes = bool(sampled) or motion.hamiltonians.shape[-1] == 2  # one site
        self.n_factors = sum(
            2 * (len(x.modes.poles) + len(x.peaks.poles)) + (x.panels is not None)
            for x in divisions
        )
        self.least_size = max(
            _WIDE_SIZE * bool(max(widths, default=0) > _WIDE), _MANY_SIZE * (self.n_factors > _MANY)
        )

    def n_products(self, size: int) -> int:
        """They grow faster than the size does, the more memories there are."""
        if self.n_factors == 0:
            return 1
        power = min(1.2, 0.75 * np.log2(self.n_factors))
        return round(size * (size / 8) ** power * max(1.0, self.n_factors / 6))

    def environment(self, size: int, plain: bool) -> Environment:
        """With `plain`, it has no derivative."""
        couplings = self._plain if plain else self.couplings
        by_key = {key: b for b, key in enumerate(self._keys)}
        built = {key: self._factors(b, size, couplings[b]) for key, b in by_key.items()}
        factors = [(b, factor) for b, key in enumerate(self._keys) for factor in built[key]]
        # Each memory gains two states with each size, so that the error estimate sees them all.
        weights, least = [factor.weights for _, factor in factors], round(3 * np.log2(size / 6))
        states = product_states(weights, self.n_products(size), least)
        needed: dict[int, int] = {}
        for (_, factor), used in zip(factors, states.T, strict=True):
            needed[id(factor)] = max(needed.get(id(factor), 1), int(used.max()) + 1)
        distinct = {id(factor): factor for _, factor in factors}
        matrices = {
            name: factor.build(_rounded_up(needed[name])) for name, factor in distinct.items()
        }
        memories = [matrices[id(factor)][0] for _, factor in factors]
        pairs = [neighbours(states, i, matrices[id(x)][1]) for i, (_, x) in enumerate(factors)]
        if is_traced(memories):
            # Entries of zero round the sizes up, so that an optimisation seldom compiles anew.
            pairs = [np.pad(x, [(0, 0), (0, _rounded_up(x.shape[1]) - x.shape[1])]) for x in pairs]
        owners, channels = tuple(b for b, _ in factors), tuple(len(x[0]) for x in self.couplings)
        return on_products(memories, pairs, owners, channels, len(states))

    def _once(self, name: str, arguments: Any, compute: Callable[[], Any]) -> Any:
        """What is not traced is kept for later calculations too."""
        key = name, fingerprint(arguments)
        if is_traced(arguments):
            if key not in self._shared:
                self._shared[key] = compute(), arguments  # which keeps their identities apart
            return self._shared[key][0]
        return _CACHE.get(key, compute)

    def _scales(self, b: int, size: int) -> Scales:
        """Larger memories reach further back, so that the error estimate sees what is forgotten."""
        b = self._keys.index(self._keys[b])
        guide, rate = self._guides[b], self._rates[b]
        arguments = guide[1:], rate, self.duration, size
        return self._once(
            "scales",
            arguments,
            lambda: scales_of(guide, rate, self.duration, (size / _SMALLEST) ** 1.5),
        )

    def _divided(self, b: int, scales: Scales, own: Coupling) -> Division:
        guide = self._guides[b].parts
        if len(self._levels[b][0]) == 1 and not is_traced(self.couplings[b].operators):
            guide = Parts((), ())  # the system cannot feel a bath on the identity
            own = own._replace(parts=guide)
        # Which modes are explicit must not change with the size.
        duration = self._scales(b, _SMALLEST).span if guide.discrete else None
        arguments = own.parts, guide, scales.span, duration
        return self._once("division", arguments, lambda: divide(*arguments))

    def _factors(self, b: int, size: int, own: Coupling) -> list[_Factor]:
        guide, scales = self._guides[b], self._scales(b, size)
        division, known = self._divided(b, scales, own), self._divided(b, scales, guide)
        factors = [] if known.panels is None else [self._sampled(b, size, own, division, known)]
        for peaks, guiding, undamped in zip(division[:2], known[:2], (True, False), strict=True):
            for i in range(len(peaks.poles)):
                peak, like = (
                    Peaks(x.poles[i : i + 1], x.weights[i : i + 1]) for x in (peaks, guiding)
                )
                setting = like, guide.temperature, self._levels[b][0]
                if self._optical:
                    # On one side the moments are a Fock space themselves, and the smaller one.
                    states = oscillators.moments_of(*setting)
                    damping = _RELAXING * (undamped and self._relaxes)
                    peak = peak._replace(poles=peak.poles * (1 - 1j * damping))
                else:
                    states = oscillators.states_of(*setting, self.duration, undamped)
                factors.append(_oscillator(peak, own, states))
        return factors

    def _sampled(
        self, b: int, size: int, own: Coupling, division: Division, known: Division
    ) -> _Factor:
        guide, (levels, symmetric), scales = self._guides[b], self._levels[b], self._scales(b, size)
        channels, n_states = len(own.operators), min(size, MAX_SAMPLED)
        edges = self._once(
            "cells", (scales, size), lambda: scales.cells(max(size / _SMALLEST, 1) ** 0.4)
        )

        def integrals(parts: Division, temperature: Any) -> CellIntegrals:
            arguments = parts.panels, parts.peaks, temperature, edges, channels
            return self._once("integrals", arguments, lambda: cell_integrals(*arguments))

        arguments = integrals(known, guide.temperature), edges, levels, scales.rate, scales.growth
        options = n_states, symmetric or channels == 2, size
        basis, memory = self._once(
            "memory", (arguments, options), lambda: sampled_memory(*arguments, *options)
        )
        if fingerprint(own[1:]) != fingerprint(guide[1:]):
            memory = project(basis, integrals(division, own.temperature))

        heaviest = _HEAVIEST / self.n_factors
        if is_traced(basis.weights):
            weights = heaviest * np.arange(1.0, n_states) ** -2.5  # as they typically fall
        else:
            largest = basis.weights.max() + 1e-300
            first = np.clip(_GAIN * largest, _LIGHTEST, heaviest)
            weights = first * basis.weights / largest
        return _Factor(np.append(1.0, weights), lambda count: (memory, None))


def _holding_alike(couplings: tuple[Coupling, ...]) -> tuple[Coupling, ...]:
    """`held`, which keeps one traced array for all the baths that share it."""
    found = {id(leaf): held(leaf) for leaf in jax.tree.leaves(couplings)}
    return jax.tree.map(lambda leaf: found[id(leaf)], couplings)


def _rounded_up(count: int) -> int:
    """To a power of 2, or one and a half times such a power."""
    unit = 1 << max(count.bit_length() - 2, 0)
    return -(-count // unit) * unit


def _known(own: Any, earlier: Any) -> Any:
    return earlier if is_traced(own) else own


def _oscillator(peak: Peaks, coupling: Coupling, states: oscillators.States) -> _Factor:
    def build(count: int) -> tuple[Memory, np.ndarray]:
        kept, channels = states.first(count), len(coupling.operators)
        memory = oscillators.oscillator_memory(peak, coupling.temperature, kept, channels)
        if is_traced(memory):
            return memory, oscillators.pattern(kept)
        return memory, (memory.a0 != 0) | (memory.ax != 0).any(0) | (memory.ay != 0).any(0)

    return _Factor(states.weights, build)
