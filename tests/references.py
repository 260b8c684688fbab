"""The models and values in tests/reference."""

import csv
import json
from pathlib import Path

import jax
import numpy as np
import pytest

import mpolaron_jax as mp

FOLDER = Path(__file__).parent / "reference"
CASES = {case["name"]: case for case in json.loads((FOLDER / "ground_states.json").read_text())}
with (FOLDER / "bethe.csv").open() as file:
    BETHE = [{name: float(text) for name, text in row.items()} for row in csv.DictReader(file)]


def near(expected, **tolerance):
    """`pytest.approx` for a JAX scalar, without its default absolute tolerance."""
    return pytest.approx(float(expected), **({"rel": 0, "abs": 0} | (tolerance or {"rel": 1e-9})))


def model_of(case):
    density = mp.PowerLaw(case["alpha"], case["s"])
    modes = mp.logarithmic(density, case["n_modes"], case["Lambda"])
    return mp.SpinBoson(case["delta"], modes, case["epsilon"])


def batches(cases):
    """Models of one shape. Uncoupled modes fill each bath up to the largest."""
    for biased in (False, True):
        chosen = [case for case in cases if (case["epsilon"] is not None) == biased]
        models = []
        for model in map(model_of, chosen):
            extra = (0, 48 - model.bath.n_modes)
            frequencies = np.pad(model.bath.frequencies, extra, mode="edge")
            bath = mp.Modes(frequencies, np.pad(model.bath.couplings, extra))
            models.append(mp.SpinBoson(model.delta, bath, model.epsilon))
        if models:
            yield chosen, jax.tree.map(lambda *leaves: np.stack(leaves), *models)


def miss(case, result):
    """How far above the lowest known energy a result lies, relative to it."""
    lowest = case["lowest_known"][str(result.n_polarons)]
    return (float(result.shifted_energy) - lowest) / abs(lowest)


def allowed_miss(case, n_polarons):
    """A quarter of the distance that separates this many polarons from the exact energy."""
    lowest = case["lowest_known"][str(n_polarons)]
    return np.clip(abs(case["exact"]["shifted_energy"] / lowest - 1) / 4, 1e-5, 2e-3)


def continuum(row, n_modes=48):
    bath = mp.PowerLaw(row["alpha"], cutoff="exponential", n_modes=n_modes)
    return mp.SpinBoson(row["delta"], bath, row["epsilon"] or None)


def on_finer_modes(result, model):
    """The same minimum on another quadrature, from the result's displacements interpolated."""
    old, new = result.modes, model.modes
    shapes = np.asarray(result.state.displacements * old.frequencies / old.couplings)
    x, xp = -np.log(new.frequencies), -np.log(old.frequencies)
    shapes = np.apply_along_axis(lambda shape: np.interp(x, xp, shape), -1, shapes)
    start = type(result.state)(result.state.weights, shapes * new.couplings / new.frequencies)
    return mp.ground_state(model, result.n_polarons, init=start, compress=False)
