"""The part of a bath's correlation function that is sampled, integrated over the cells."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from .._support.arrays import Array, held, numpy_or_compiled
from ..baths.lineshape import transforms
from .couplings import MIXING
from .peaks import Peaks


class CellIntegrals(NamedTuple):
    """The bath's correlation function C_ij(t) between channels, integrated over cells."""

    eta: Complex[Array, "future past"]
    eta_dot: Complex[Array, "future past"]  # the same of dC/dt
    to_future: Complex[Array, "channels future"]  # between the present and a future cell
    from_past: Complex[Array, "channels past"]
    decoherence: Float[Array, "cells cells"]  # Re C between two cells of one path


@numpy_or_compiled
def cell_integrals(
    xp: Any,
    panels: Any,
    peaks: Peaks,
    temperature: Any,
    edges: Float[Array, " edges"],
    channels: int,
) -> CellIntegrals:
    """They are second differences of the line-shape function g, and of its slope."""
    upper = np.triu_indices(len(edges))
    times = edges[upper[0]] + edges[upper[1]]
    values = transforms(panels, temperature, times)[:, 1:] - peaks.integrals(xp, temperature, times)
    places = np.zeros((len(edges), len(edges)), int)
    places[upper] = places[upper[::-1]] = np.arange(len(times))
    mixing = MIXING[:channels, :channels, None, None, None]
    tables = mixing * values[0][:, places] + mixing.conj() * values[1][:, places]
    slope, shape = tables[:, :, 0], tables[:, :, 1]

    def between_cells(table: Any) -> Any:
        blocks = xp.diff(xp.diff(table, axis=2), axis=3)
        return blocks.swapaxes(1, 2).reshape(channels * blocks.shape[2], -1)

    single = xp.diff(slope[:, :, 0])
    own = xp.interp(abs(edges[:, None] - edges), edges, held(shape[0, 0, 0].real))
    return CellIntegrals(
        between_cells(shape),
        between_cells(slope),
        single.swapaxes(0, 1).reshape(channels, -1),
        single.reshape(channels, -1),
        -xp.diff(xp.diff(own, axis=0), axis=1),
    )
