import dataclasses
import errno
import json
import os
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import xarray as xr
from sweep_job import POLARONS, make_model

import mpolaron_jax as mp
from mpolaron_jax.storage import netcdf

FORMATS = Path(__file__).parents[1] / "formats"
SX, SZ = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
RANDOM = np.random.default_rng(0)


@pytest.fixture(scope="module")
def result():
    return mp.ground_state(make_model(1.0, 0.5), POLARONS, key=2**40 + 3, effort=2)


@pytest.fixture
def file(result, tmp_path):
    mp.save(tmp_path / "result.nc", result)
    return tmp_path / "result.nc"


def again(result, folder):
    mp.save(folder / "again.nc", result)
    return mp.load(folder / "again.nc")


def assert_same(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        np.testing.assert_array_equal(x, y, strict=True)


def on_model(result, model):
    """A result's shell around another model, which spares compiling a solve for each."""
    modes = jax.jit(lambda model: model.modes)(model)
    state = mp.MultiPolaron([1.0], RANDOM.normal(size=(1, modes.n_modes)))
    return dataclasses.replace(result, model=model, modes=modes, state=state)


def rewrite(file, **attributes):
    xr.load_dataset(file).assign_attrs(attributes).to_netcdf(file, engine="h5netcdf")


def test_a_result_comes_back_bit_for_bit(result, file):
    assert_same(mp.load(file), result)


def test_plain_xarray_reads_it(result, file):
    dataset = xr.load_dataset(file)
    assert dataset.sigma_x == result.sigma_x and dataset.converged
    assert dataset.state_displacements.dims == ("term", "mode")
    assert json.loads(dataset.model)["delta"] == 0.5
    assert json.loads(dataset.settings)["effort"] == 2
    assert json.loads(dataset.versions)["jax"] == jax.__version__


def every_bath():
    peaks = mp.DrudeLorentz(0.1, 2.0) + mp.Brownian(0.2, 1.0, 0.1)
    table = mp.Tabulated([1.0, 2.0], [0.1, 0.2])
    many = mp.Modes(np.linspace(0.1, 1, 300), np.full(300, 0.01))
    return peaks + table + mp.PowerLaw(0.1, 0.5, 3.0, "exponential", n_modes=5) + many


@pytest.mark.parametrize(
    "make",
    [
        lambda: mp.SpinBoson(-0.1, every_bath(), epsilon=0.0),
        lambda: mp.SystemBath(SX, [(SZ, mp.Modes([1], [2])), (SX, mp.Modes([3], [4]))], parity=SX),
        lambda: mp.SystemBath(SX + SZ, [(SZ, mp.Modes([1], [2]))]),
    ],
)
def test_every_model(result, tmp_path, make):
    shell = on_model(result, make())
    assert_same(again(shell, tmp_path), shell)


def test_a_function_is_stored_as_its_modes(result, tmp_path):
    band = mp.FromFunction(lambda w: np.pi * w, omega_min=1.0, omega_max=3.0, n_panels=128)
    shell = on_model(result, mp.SpinBoson(0.1, band))
    bath = again(shell, tmp_path).model.bath
    assert isinstance(bath, mp.Modes) and float(bath.reorganisation_energy) == pytest.approx(2.0)
    np.testing.assert_allclose(bath.couplings, shell.modes.couplings, rtol=1e-12)


@pytest.mark.parametrize(
    "make",
    [
        lambda f: mp.MultiPolaron([1, 0.2], f[0], sign=1),
        lambda f: mp.BiasedMultiPolaron([[1, 0.2], [0.3, -0.4]], f),
        lambda f: mp.NodeForm([1, 0.1], [[0.0], [3.0]], 0.2),
        lambda f: mp.BiasedNodeForm([[1], [2]], [[[0.1]], [[0.2]]], 0.3, -0.1),
        lambda f: mp.Expansion([1, 2], f[0], [[1, 0], [0.6, 0.8]]),
        lambda f: mp.Expansion([1, 2], f[0], np.eye(2), mp.Parity(SX, [1, -1, -1])),
    ],
)
def test_every_state(result, tmp_path, make):
    state = make(RANDOM.normal(size=(2, 2, 3)))
    assert_same(again(dataclasses.replace(result, state=state), tmp_path).state, state)


def test_a_node_form_refined_out_of_range_is_stored_as_its_expansion(result, tmp_path):
    state = eqx.tree_at(lambda s: s.delta_r, mp.NodeForm([1], [[0]], 0), np.array(-1e-9))
    loaded = again(dataclasses.replace(result, state=state), tmp_path).state
    np.testing.assert_array_equal(loaded.displacements, state.expand(result.modes).displacements)


def test_a_users_ansatz_is_stored_as_its_expansion(result, tmp_path):
    class Scaled(mp.Ansatz):
        factor: float = eqx.field(static=True)

        def expand(self, modes):
            return mp.MultiPolaron([1.0], self.factor * modes.couplings[None]).expand(modes)

    settings = dataclasses.replace(result.settings, n_polarons=None, search="refine")
    loaded = again(dataclasses.replace(result, state=Scaled(0.4), settings=settings), tmp_path)
    assert type(loaded.state) is mp.Expansion and loaded.n_polarons is None
    expected = mp.energy(Scaled(0.4), result.model)
    np.testing.assert_allclose(mp.energy(loaded.state, loaded.model), expected, rtol=1e-14)


def test_a_convergence_keeps_its_history(result, tmp_path):
    history = {"n_polarons": np.array([1, 2]), "density_matrix": RANDOM.normal(size=(2, 2, 2))}
    error = {"shifted_energy": np.array(np.inf), "density_matrix": np.ones((2, 2))}
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    convergence = mp.Convergence(**fields, error=error, history=history)
    assert_same(again(convergence, tmp_path), convergence)


def test_the_state_keeps_its_modes_if_the_quadrature_has_changed(result, file):
    bath = {"kind": "PowerLaw", "alpha": 1, "s": 1, "omega_c": 1, "cutoff": "hard", "n_modes": 3}
    model = {"kind": "SpinBoson", "delta": 0.5, "epsilon": None, "bath": bath}
    rewrite(file, model=json.dumps(model))
    with pytest.warns(UserWarning, match="other modes"):
        assert_same(mp.load(file), result)


@pytest.mark.parametrize("share", [0, 0.0001, 0.01, 0.5, 0.999])
def test_a_truncated_file(file, share):
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(ValueError, match="truncated or damaged"):
        mp.load(file)


def flip(file, found):
    """The seal at the end is zeroed too, which leaves it to the checksums of the parts."""
    content = bytearray(file.read_bytes()[:-12] + bytes(12))
    content[content.index(found) + len(found) - 2] ^= 1
    file.write_bytes(content)


@pytest.mark.parametrize(
    "part",
    [
        lambda result: np.asarray(result.state.displacements).tobytes(),
        lambda result: np.asarray(result.energy).tobytes(),
        lambda result: np.asarray(result.sigma_x).tobytes(),
        lambda result: b'"delta": 0.5,',
        lambda result: b'"effort": 2,',
    ],
)
def test_a_flipped_bit_is_noticed(result, file, part):
    flip(file, part(result))
    with pytest.raises(ValueError, match="damaged"):
        mp.load(file)


def test_a_flipped_bit_anywhere_is_noticed(file):
    content = file.read_bytes()
    for place in np.random.default_rng(0).integers(len(content) - 12, size=40):
        file.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            mp.load(file)


def test_a_flipped_bit_in_the_text_of_a_sweep_is_noticed(tmp_path):
    mp.save(tmp_path / "a.nc", mp.load(FORMATS / "sweep-1.nc").drop_attrs())
    flip(tmp_path / "a.nc", b'"couplings": [2.0]')
    with pytest.raises(ValueError, match="damaged"):
        mp.load(tmp_path / "a.nc")


def test_an_array_of_zeros_is_noticed(result, file):
    """HDF5's own checksum of zeros is zero."""
    content, array = file.read_bytes()[:-12], np.asarray(result.state.displacements).tobytes()
    start, size = content.index(array), len(array) + 4
    file.write_bytes(content[:start] + bytes(size) + content[start + size :])
    with pytest.raises(ValueError, match="damaged"):
        mp.load(file)


def test_a_sweep_that_was_edited_with_xarray_loads(tmp_path):
    mp.save(tmp_path / "a.nc", mp.load(FORMATS / "sweep-1.nc"))
    edited = xr.load_dataset(tmp_path / "a.nc").isel(g=[2, 1]).assign(energy=lambda d: 2 * d.energy)
    edited.drop_encoding().to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    xr.testing.assert_identical(mp.load(tmp_path / "b.nc"), edited)
    assert edited.format_version == netcdf.VERSION


def test_foreign_files(tmp_path):
    xr.Dataset({"energy": 1.0}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("energy,1.0")
    for name in ("other.nc", "text.nc"):
        with pytest.raises(ValueError, match="not written by mpolaron_jax"):
            mp.load(tmp_path / name)


@pytest.mark.parametrize("news", [{"format_version": netcdf.VERSION + 1}, {"content": "phase"}])
def test_a_newer_file(file, news):
    rewrite(file, **news)
    with pytest.raises(ValueError, match="upgrade"):
        mp.load(file)


def test_a_failed_write_leaves_the_old_file(result, file, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space.*result.nc"):
        mp.save(file, dataclasses.replace(result, energy=result.energy + 1))
    assert list(file.parent.iterdir()) == [file] and mp.load(file).energy == result.energy


def test_what_cannot_be_saved(result, tmp_path):
    for value, cause in [
        (dataclasses.replace(result, energy=np.array(np.nan)), "no state"),
        (result.state, "must be an mp.Result"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            mp.save(tmp_path / "a.nc", value)
    with pytest.raises(TypeError, match="comes first"):
        mp.save(result, tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())
