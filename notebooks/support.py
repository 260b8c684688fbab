"""What the notebooks share: the coarse switch, the look of figures, and small tables."""

import os

import matplotlib.pyplot as plt
import numpy as np

import mpolaron_jax as mp

COARSE = os.environ.get("MPOLARON_COARSE") == "1"  # set by run.py --coarse
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]


def panels(rows=1, columns=1, *, size=(4.2, 3.2), title=None, **options):
    """The axes of a new figure; `size` is that of one panel."""
    plt.rcParams.update({"legend.frameon": False, "legend.fontsize": "small"})
    plt.rcParams["axes.prop_cycle"] = plt.cycler(color=COLOURS)
    figsize = (size[0] * columns, size[1] * rows + 0.3 * bool(title))
    figure, axes = plt.subplots(
        rows, columns, figsize=figsize, dpi=90, layout="constrained", **options
    )
    if title:
        figure.suptitle(title)
    return axes


def table(header, rows):
    """Print aligned columns, with numbers to four digits."""
    lines = [header, *([c if isinstance(c, str) else f"{float(c):.4g}" for c in r] for r in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("   ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))


class Solver:
    """`mp.ground_state`, keeping count of the solves that converge."""

    def __init__(self, effort):
        self.effort, self.verdicts = 1 if COARSE else effort, []

    def __call__(self, model, n_polarons, **options):
        result = mp.ground_state(model, n_polarons, **{"effort": self.effort, **options})
        self.verdicts.append(bool(result.converged))
        if not result.converged:
            print(f"Not converged at Δ = {model.delta}, ε = {model.epsilon}:\n{result}")
        return result

    def __repr__(self):
        return f"{sum(self.verdicts)} of {len(self.verdicts)} solves converged"


def stack(results, name):
    return np.array([getattr(result, name) for result in results])
