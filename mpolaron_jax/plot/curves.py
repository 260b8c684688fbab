"""Smooth curves over a continuum, from values on the nodes of its quadrature."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int
from scipy.interpolate import CubicSpline

from ..ansatz.coherent import overlaps
from ..ansatz.expansion import Expansion
from ..baths.base import Bath
from ..baths.parts import densities_of, is_continuous, parts_of
from ..observables.pairs import bath_slice, system_elements

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 600
_CLOSEST = 0.05  # in ln ω. The nodes of a sum interleave, and a spline would magnify their noise.
_FAINT = 1e-5  # of λ. The energy does not fix the displacements of a tail that holds less.
_FLAT = 0.01  # of the curves' height


class Nodes(NamedTuple):
    """One bath's modes by rising frequency, with their places in `result.modes`."""

    places: Int[np.ndarray, " modes"]
    omega: Float[np.ndarray, " modes"]
    g: Float[np.ndarray, " modes"]
    bath: Bath

    def scaled(self, f: Any) -> Inexact[np.ndarray, "... modes"]:
        """f ω/g, from f on all of `result.modes`."""
        return np.asarray(f)[..., self.places] * self.omega / np.where(self.g == 0, np.nan, self.g)


def nodes_of(result: Any, bath: int) -> Nodes:
    span = bath_slice(result.model, bath)
    omega, g = np.asarray(result.modes.frequencies), np.asarray(result.modes.couplings)
    index = span.start + np.argsort(omega[span])
    return Nodes(index, omega[index], g[index], result.model.baths[bath])


def smoothed(
    nodes: Nodes, values: Inexact[np.ndarray, "curves modes"]
) -> tuple[Float[np.ndarray, " points"], Inexact[np.ndarray, "curves points"]]:
    """Functions of ln ω on a fine grid, which keeps the nodes. Discrete modes stay as they are."""
    shares = (nodes.g**2 / nodes.omega)[::-1].cumsum()[::-1]
    coupled = np.flatnonzero((nodes.g != 0) & (shares > _FAINT * shares[0]))
    if not any(map(is_continuous, parts_of(nodes.bath))) or len(coupled) < 2:
        return nodes.omega, values
    u = np.log(nodes.omega)
    knots = [coupled[0]]
    for node in coupled[1:]:
        if u[node] - u[knots[-1]] > min(_CLOSEST, np.ptp(u[coupled]) / 20):
            knots.append(node)
    grid = np.union1d(np.linspace(u[coupled[0]], u[coupled[-1]], _POINTS), u[coupled])
    return np.exp(grid), CubicSpline(u[knots], values[:, knots], axis=1)(grid)


def changing_range(
    omega: Float[np.ndarray, " points"], curves: Float[np.ndarray, "curves points"]
) -> tuple[float, float]:
    """The frequencies beyond which every curve stays at its limit, with a margin."""
    curves = np.nan_to_num(curves)
    height = _FLAT * max(np.ptp(curves), _FLAT * abs(curves).max())
    left, right = (omega[np.any(abs(curves - curves[:, [end]]) > height, 0)] for end in (0, -1))
    if not (len(left) and len(right)):
        return omega[0], omega[-1]
    return max(left[0] / 3, omega[0]), min(right[-1] * 3, omega[-1])


def show_range(ax: "Axes", ranges: list[tuple[float, float]]) -> None:
    """Limit the axis to these ranges, and to any that was set before."""
    ends = np.ravel(ranges if ax.get_autoscalex_on() else [*ranges, ax.get_xlim()])
    if 0 < ends.min() < ends.max():
        # Under two decades, the labels of a logarithmic axis run into each other.
        narrow = ax.get_xscale() == "log" and ends.max() < 100 * ends.min()
        margin = np.sqrt(100 * ends.min() / ends.max()) if narrow else 1.0
        ax.set_xlim(ends.min() / margin, ends.max() * margin)


def excess_entropy_density(
    terms: Expansion, nodes: Nodes
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]:
    """The excess entropy of a thin slice of a continuum, over its width in ln ω.

    A slice is a mode with g² = ω J d(ln ω)/π. To first order in that, `mode_entropy` is linear in
    the distances |f_n|² + |f_m|² − 2 f_n* f_m between the terms of the normalised state.
    """
    system = np.asarray(system_elements(terms))
    overlap = np.asarray(overlaps(terms.displacements, terms.displacements))
    product = system @ overlap.T
    kernel = system * (product.T @ overlap) - overlap * (product @ system)
    omega, shapes = smoothed(nodes, nodes.scaled(terms.displacements))
    shapes = np.nan_to_num(shapes - shapes[0])  # what all terms share entangles nothing
    squares = (kernel.sum(0) + kernel.sum(1)) @ abs(shapes) ** 2
    excess = (squares - 2 * np.sum(shapes.conj() * (kernel @ shapes), axis=0)).real
    density = sum(np.asarray(part(omega)) for part in densities_of(nodes.bath))
    return omega, excess * density / (np.pi * omega)
