"""What users do next with a store. Each outcome is compared with a sweep that has no store."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from sweep_job import fingerprints, make_model, run

import mpolaron_jax as mp
from mpolaron_jax.batch import chunks, to_result
from mpolaron_jax.batch.tables import NUMBERS
from mpolaron_jax.storage import netcdf

FORMATS = Path(__file__).parents[1] / "formats"
G = [0.0, 0.5, 1.0, 1.5]


def model(g):
    return make_model(g, 1.0)


def rabi(g):
    return mp.SpinBoson(1.0, mp.Modes([1.0], [g]))


def bosons(result):
    return mp.observables.occupations(result.state, result.model).sum()


def sweep(path=None, make=model, grid=None, **options):
    return run(make, grid or {"g": G}, path=path, **{"chunk_size": 2} | options)


@pytest.fixture
def resumes(tmp_path, solved):
    """Check a sweep on the store in `tmp_path`, and how many points it has to solve."""

    def check(solves, **options):
        expected, before = sweep(**options), fingerprints(tmp_path)
        solved.clear()
        dataset = sweep(tmp_path, **options)
        assert len(solved) == solves and before.items() <= fingerprints(tmp_path).items()
        xr.testing.assert_identical(dataset, expected)
        listed = mp.load(tmp_path)
        for name in dataset.data_vars:
            np.testing.assert_array_equal(listed[name].values.ravel(), dataset[name].values.ravel())
        return dataset

    return check


def rewrite_chunks(store, change):
    for name in store.glob("chunk-*"):
        change(netcdf.read(name)).to_netcdf(name, engine="h5netcdf")


def test_a_grid_grows_shrinks_and_is_reordered(tmp_path, resumes):
    sweep(tmp_path)
    resumes(2, grid={"g": [2.0, 1.5, 0.25, 0.0]})
    resumes(0, grid={"g": [1, 2]})
    resumes(1, grid=[{"g": g} for g in (0.5, 0.25, 0.5, 3.0)])


def test_values_that_differ_by_round_off_are_one_point(tmp_path, solved):
    sweep(tmp_path, grid={"g": [0.1 + 0.2, 0.6]})
    assert sweep(tmp_path, grid={"g": [0.3, 0.6 + 1e-10]}).g[0] == 0.3 and len(solved) == 3


def test_an_axis_is_added(tmp_path, resumes):
    sweep(tmp_path)
    resumes(4, make=make_model, grid={"delta": [0.5, 1.0], "g": G})
    resumes(
        4, make=lambda g, seed: model(g), grid={"g": G, "seed": [0, 1]}, key=lambda g, seed: seed
    )
    resumes(0, key=1)


def test_observables_and_states_are_added_without_solving(tmp_path, resumes):
    sweep(tmp_path)
    resumes(0, observables={"bosons": bosons, "steps": lambda r: r.steps})
    dataset = resumes(0, states=True, observables={"f": lambda r: r.state.displacements})
    result = to_result(dataset.sel(g=1.5))
    np.testing.assert_allclose(mp.energy(result.state, model(1.5)), result.energy)
    resumes(0)


def test_states_of_different_sizes_are_measured_again(tmp_path, resumes):
    options = {"make": lambda g: rabi(g) if g == 0.5 else model(g)}
    sweep(tmp_path, **options)
    resumes(0, observables={"w": lambda r: r.modes.frequencies, "b": bosons}, **options)


def test_a_large_state_is_kept_only_for_observables(tmp_path, resumes, monkeypatch):
    monkeypatch.setattr(chunks, "_SMALL_RESULT", 0)
    sweep(tmp_path)
    resumes(0)
    resumes(4, observables={"x": bosons})
    resumes(0, observables={"y": bosons})


@pytest.mark.parametrize(
    "edited", [lambda r: 2 * bosons(r), lambda r: bosons(r) + (r.model.bath.couplings[0] == 1)]
)
def test_an_edited_observable_is_measured_again(tmp_path, resumes, edited):
    sweep(tmp_path, grid={"g": G[:3]}, observables={"x": bosons})
    resumes(1, observables={"x": edited})


def test_an_interrupted_edit_shows_one_definition(tmp_path):
    def edited(result):
        if result.model.bath.couplings[0] == 1:
            raise KeyboardInterrupt
        return 2.0

    sweep(tmp_path, observables={"x": lambda r: 1.0})
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, observables={"x": edited})
    assert mp.load(tmp_path).x.values.tolist() == [1.0] * 4


@pytest.mark.parametrize("remeasure", [True, False])
def test_a_mended_observable_is_measured_again(tmp_path, resumes, remeasure):
    with pytest.warns(UserWarning, match="observable x failed"):
        sweep(tmp_path, observables={"x": lambda r: 1 / float(r.model.bath.couplings[0] == 1)})
    resumes(0, observables={"x": lambda r: 1.0}, remeasure=remeasure)


def test_vouching_keeps_the_latest_values_and_no_older_ones(tmp_path):
    def constant(value, grid, **options):
        return sweep(tmp_path, grid={"g": grid}, observables={"x": lambda r: value}, **options).x

    constant(1.0, G[:3])
    assert constant(9.0, G[:3], remeasure=False).values.tolist() == [1.0] * 3
    constant(2.0, [0.0, 1.5])
    assert constant(3.0, G, remeasure=False).values.tolist() == [2.0, 3.0, 3.0, 2.0]


def test_a_model_that_raised_is_mended(tmp_path, resumes):
    broken = {"make": lambda g: model(g + 0 / g)}
    assert not sweep(tmp_path, **broken).converged[0]
    resumes(0, **broken)
    assert resumes(1).converged.all()


def test_a_model_that_was_wrong_at_some_points_is_mended(tmp_path, resumes):
    sweep(tmp_path, lambda g: model(min(g, 0.7)))
    with pytest.warns(UserWarning, match="changed at 2 stored points.*'g': 1.0.*couplings"):
        resumes(2)
    resumes(0)


@pytest.mark.parametrize("damage", [lambda b: bytes(len(b)), lambda b: b[:5000], lambda b: b""])
def test_a_damaged_chunk_is_solved_again(tmp_path, resumes, damage):
    sweep(tmp_path)
    chunk = min(tmp_path.glob("chunk-*"))
    chunk.write_bytes(damage(chunk.read_bytes()))
    with pytest.warns(UserWarning, match=f"left out: {chunk.name}"):
        assert mp.load(tmp_path).g.values.tolist() == G[2:]
    with pytest.warns(UserWarning, match=chunk.name):
        sweep(tmp_path)
    resumes(0)


def test_a_damaged_list_of_resumed_points_costs_nothing(tmp_path, resumes):
    sweep(tmp_path)
    sweep(tmp_path)
    (tmp_path / "resumed.nc").write_bytes(b"")
    with pytest.raises(ValueError, match="run the sweep again"):
        mp.load(tmp_path)
    resumes(0, observables={"x": bosons}, remeasure=False)


def test_a_chunk_of_a_later_release_is_not_taken_for_damaged(tmp_path):
    sweep(tmp_path)
    with h5py.File(min(tmp_path.glob("chunk-*")), "a") as file:
        file.attrs["format_version"] = netcdf.VERSION + 1
    before = fingerprints(tmp_path, "*")
    with pytest.raises(ValueError, match="upgrade"):
        sweep(tmp_path)
    assert fingerprints(tmp_path, "*") == before


@pytest.mark.parametrize("other", [{"key": 1}, {"make": lambda g: model(1.1 * g)}])
def test_chunks_of_two_sweeps_are_never_merged(tmp_path, tmp_path_factory, resumes, other):
    elsewhere = tmp_path_factory.mktemp("other")
    sweep(tmp_path)
    sweep(elsewhere, **other)
    shutil.copy(max(elsewhere.glob("chunk-*")), tmp_path)
    with pytest.raises(ValueError, match="different runs"):
        mp.load(tmp_path)
    resumes(0)


def test_an_upgrade_keeps_and_names_what_converged_and_tries_the_rest_again(tmp_path, solved):
    def older(chunk):
        versions = json.loads(chunk.versions) | {"mpolaron_jax": "0.0.1", "jax": "0.0.2"}
        status = chunk.status.where(chunk.g != 1.0, np.int8(mp.Status.NOT_STATIONARY))
        return chunk.assign(status=status).assign_attrs(versions=json.dumps(versions))

    sweep(tmp_path)
    rewrite_chunks(tmp_path, older)
    solved.clear()
    for dataset in (sweep(tmp_path), sweep(tmp_path), mp.load(tmp_path)):
        assert dataset.converged.all()
        assert json.loads(dataset.versions)["mpolaron_jax"] == f"0.0.1, {mp.__version__}"
    assert len(solved) == 1


def test_what_did_not_converge_is_not_tried_again_by_the_same_release(tmp_path, resumes):
    assert not sweep(tmp_path, max_steps=1).converged.all()
    resumes(0, max_steps=1)


def test_a_state_on_other_modes_is_not_measured(tmp_path, resumes):
    sweep(tmp_path, states=True)
    rewrite_chunks(
        tmp_path, lambda c: c.assign({NUMBERS: c[NUMBERS].where(c[NUMBERS] != 0.3, 0.31)})
    )
    resumes(0, states=True)
    resumes(4, observables={"x": bosons})


@pytest.mark.parametrize("sample", sorted(FORMATS.glob("store-*")), ids=lambda path: path.name)
def test_stores_of_every_version_load_and_resume(tmp_path, solved, sample):
    store = shutil.copytree(sample, tmp_path / "store")
    half = mp.load(store)
    assert half.g.values.tolist() == G[:2]
    options = {"make": rabi, "states": True, "observables": {"bosons": bosons}}
    dataset = sweep(store, **options)
    assert len(solved) == 2 and mp.load(store).sizes["point"] == 4
    np.testing.assert_array_equal(dataset.energy[:2], half.energy)
    np.testing.assert_allclose(dataset.bosons, sweep(**options).bosons, atol=1e-6)


@pytest.mark.parametrize("remeasure", [True, False])
def test_version_1_without_states_is_solved_again_only_to_measure(tmp_path, solved, remeasure):
    def stateless(chunk):
        described = json.dumps(json.loads(chunk.sweep) | {"states": False})
        names = [name for name in chunk if name.startswith(("state_", "mode_", "density"))]
        return chunk.drop_vars(names).assign_attrs(sweep=described)

    store = shutil.copytree(FORMATS / "store-1", tmp_path / "store")
    rewrite_chunks(store, stateless)
    options = {"make": rabi, "observables": {"bosons": bosons}}
    dataset = sweep(store, remeasure=remeasure, **options)
    assert len(solved) == (4 if remeasure else 2)
    np.testing.assert_allclose(dataset.bosons, sweep(**options).bosons, atol=1e-6)
