"""The samples in tests/formats, which are never written again."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.batch import to_result
from mpolaron_jax.batch.chunks import model_text
from mpolaron_jax.storage import netcdf

FORMATS = Path(__file__).parents[1] / "formats"
RABI = -1.147945729316  # the energy at Δ = ω = 1 and g = 2
RESULTS = ["biased", "convergence", "dressed", "batch", "evolution"]
RESULTS += ["susceptibility", "scattering", "absorption"]

pytestmark = pytest.mark.filterwarnings("ignore:This result was solved on other modes")


def assert_same(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        np.testing.assert_array_equal(x, y, strict=True)


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("name", ["biased", "convergence", "sweep"])
def test_ground_states_of_every_version_still_have_their_energies(version, name):
    loaded = mp.load(FORMATS / f"{name}-{version}.nc")
    if name == "sweep":
        assert loaded.converged.values.tolist() == [False, True, True]
        loaded = to_result(loaded.sel(g=2.0))
    if name != "biased":
        assert float(loaded.energy) == pytest.approx(RABI, abs=1e-8)
    energy = jax.jit(mp.energy)(loaded.state, loaded.model)
    assert float(energy) == pytest.approx(float(loaded.energy), rel=1e-7)
    assert isinstance(loaded, mp.Convergence) == (name == "convergence")


@pytest.mark.parametrize("name", RESULTS)
def test_versions_2_and_3_and_a_new_file_hold_the_same_result(name, tmp_path):
    old = mp.load(FORMATS / f"{name}-2.nc")
    mp.save(tmp_path / "new.nc", old)
    for path in (FORMATS / f"{name}-3.nc", tmp_path / "new.nc"):
        assert_same(loaded := mp.load(path), old)
        assert str(loaded) == str(old)


@pytest.mark.parametrize("name", ["biased", "absorption"])
def test_models_are_described_as_in_older_stores(name):
    """A store finds its points by these descriptions. Long arrays count by their shapes here."""

    def plain(text):
        return json.loads(text, object_hook=lambda entry: entry.get("shape", entry))

    path = FORMATS / f"{name}-2.nc"
    assert plain(model_text(mp.load(path).model, False)) == plain(netcdf.read(path).model)


def test_the_samples_of_open_systems_open_and_go_on():
    """An atom with Ω = 1 and the decay rate ½ ends with 4/9 in its upper level."""
    names = ("open_evolution", "steady_state", "correlation", "power_spectrum")
    run, rest, correlation, spectrum = (mp.load(FORMATS / f"{name}-3.nc") for name in names)
    for start in (run, rest):
        later = mp.evolve(start.model, start, [2.0, 60.0])
        assert later.populations[-1, 0] == pytest.approx(4 / 9, abs=1e-3)
    assert correlation.values[0] == pytest.approx(4 / 9)
    assert spectrum.coherent == pytest.approx(4 / 81)


def test_a_store_of_runs_of_version_2_is_listed_and_resumes(tmp_path, solved):
    store = shutil.copytree(FORMATS / "runs-2", tmp_path / "store")
    listed = mp.load(store)
    for _ in range(2):
        data = mp.sweep(
            lambda g: mp.SpinBoson(1.0, mp.Modes([1.0], [g])),
            {"g": [0.5]},
            2,
            evolve={"initial": [1, 0], "times": np.linspace(0, 1, 3)},
            path=store,
            progress=False,
        )
        np.testing.assert_array_equal(data.sigma_z, listed.sigma_z)
    assert not solved and mp.load(store).g.values.tolist() == [0.5]
