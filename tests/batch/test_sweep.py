import csv
import itertools
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from sweep_job import GRID, POLARONS, make_model, run, start

import mpolaron_jax as mp
from mpolaron_jax.batch import to_result

NUMBERS = ["energy", "shifted_energy", "sigma_x", "sigma_z"]


@pytest.fixture(scope="module")
def singles():
    results = [
        [mp.ground_state(make_model(g, delta), POLARONS) for delta in GRID["delta"]]
        for g in GRID["g"]
    ]
    return {n: np.array([[getattr(r, n) for r in row] for row in results]) for n in NUMBERS}


def assert_equals_singles(dataset, singles):
    assert dataset.converged.dims == ("g", "delta") and dataset.converged.all()
    for name in NUMBERS:
        np.testing.assert_allclose(dataset[name], singles[name], rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize("options", [{}, {"chunk_size": 1, "threads": 1}, {"chunk_size": 7}])
def test_equals_single_solves(singles, options):
    assert_equals_singles(run(**options), singles)


@pytest.mark.slow
def test_batches_sharded_over_two_devices_equal_single_solves(singles, tmp_path, shared_cache):
    variables = shared_cache | {"JAX_NUM_CPU_DEVICES": "2"}
    job = start(tmp_path / "store", tmp_path / "out.nc", variables, batch_size=2, chunk_size=7)
    errors = job.communicate()[1]
    assert job.returncode == 0, errors
    dataset = mp.load(tmp_path / "out.nc")
    assert dataset.n_devices == 2
    assert_equals_singles(dataset, singles)


@pytest.mark.slow
def test_batches_equal_single_solves_where_minima_compete():
    def crossover(alpha, epsilon):
        return mp.SpinBoson(0.01, mp.PowerLaw(alpha, cutoff="exponential"), epsilon)

    grid = {"alpha": [0.05, 0.1, 0.6, 0.65, 0.7], "epsilon": [1e-6, 1e-5]}
    dataset = mp.sweep(crossover, grid, batch_size=4, progress=False)
    for alpha, epsilon in itertools.product(*grid.values()):
        point = dataset.sel(alpha=alpha, epsilon=epsilon)
        single = mp.ground_state(crossover(alpha, epsilon))
        for name in NUMBERS:
            np.testing.assert_allclose(point[name], getattr(single, name), rtol=1e-12)


def test_every_point_has_the_key_of_a_single_solve():
    key = jax.random.key(7)
    dataset = run(key=key, chunk_size=5, states=True, max_steps=2)
    single, other = (
        mp.ground_state(make_model(1.6, 0.5), POLARONS, key=k, max_steps=2) for k in (key, 8)
    )
    result = to_result(dataset.sel(g=1.6, delta=0.5))
    np.testing.assert_array_equal(result.settings.seed, single.settings.seed)
    np.testing.assert_allclose(result.state.displacements, single.state.displacements, rtol=1e-9)
    assert other.energy != single.energy
    assert not result.converged and not dataset.converged.all()


def test_new_values_compile_nothing(singles, caplog):
    run()
    with caplog.at_level("DEBUG", logger="jax._src.dispatch"):
        run(grid={"g": [0.11, 0.12, 0.13], "delta": [0.7]}, chunk_size=2)
        assert "XLA compilation" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "XLA compilation" in caplog.text


def test_a_list_of_points_with_strings_and_plain_python():
    def named(strength, delta):
        return make_model(1.0 if strength == "strong" else 0.0, delta)

    points = [{"strength": "none", "delta": 3}, {"strength": "strong", "delta": 0.0}]
    dataset = run(named, points)
    assert dataset.strength.values.tolist() == ["none", "strong"]
    np.testing.assert_allclose(dataset.energy, [-3 / 2, -(1 + 0.3 + 0.1) / 4])


@pytest.mark.parametrize("chunk_size", [1, 4])
def test_a_bad_point_is_flagged_and_spoils_no_other(singles, chunk_size):
    grid = {"g": [np.nan, 1.6, 1e200, 0.2], "delta": [1.0]}
    dataset = run(grid=grid, chunk_size=chunk_size, states=True).squeeze()
    assert dataset.converged.values.tolist() == [False, True, False, True]
    assert dataset.status[0] == mp.Status.INVALID_INPUT
    assert "couplings[0] is nan" in dataset.message[0].item()
    assert np.isnan(dataset.sigma_x[0]) and not np.isfinite(dataset.energy[2])
    np.testing.assert_allclose(dataset.sigma_x[[1, 3]], singles["sigma_x"][[-1, 0], -1], rtol=1e-6)
    with pytest.raises(ValueError, match="not solved"):
        to_result(dataset.isel(g=0))


def test_extra_observables_and_states():
    extras = {
        "x": lambda r: r.expect([[0, 1], [1, 0]]),
        "frequencies": lambda r: np.asarray(r.modes.frequencies),
    }
    dataset = run(observables=extras, states=True)
    np.testing.assert_allclose(dataset.x, dataset.sigma_x)
    np.testing.assert_array_equal(dataset.frequencies[3, 1], [1.0, 0.3, 0.1])
    result = to_result(dataset.sel(g=[1.6], delta=0.5))
    assert isinstance(result.state, mp.MultiPolaron) and result.converged
    np.testing.assert_allclose(mp.energy(result.state, make_model(1.6, 0.5)), result.energy)
    with pytest.raises(ValueError, match="choose one"):
        to_result(dataset)
    with pytest.raises(ValueError, match="states=True"):
        to_result(run().isel(g=0, delta=0))


def test_an_observable_that_fails_at_some_points_warns_and_keeps_the_rest():
    with pytest.warns(UserWarning, match="observable ratio failed"):
        dataset = run(observables={"ratio": lambda r: 1 / (float(r.model.delta) - 0.5)})
    np.testing.assert_allclose(dataset.ratio[0], [-2.5, np.nan, 2.0])
    assert dataset.converged.all() and "division" in dataset.message[0, 1].item()


def test_models_of_different_shapes_in_one_sweep(singles):
    """Three levels without coupling have the lowest eigenvalue of H_S as their energy."""
    hamiltonian = np.array([[0.0, 0.3, 0.1], [0.3, 0.5, 0.2], [0.1, 0.2, 1.0]])

    def either(kind):
        if kind == "spin":
            return make_model(0.2, 0.1)
        return mp.SystemBath(hamiltonian, [(np.diag([1, 0, -1]), mp.Modes([1.0], [0.0]))])

    values, vectors = np.linalg.eigh(hamiltonian)
    alone = run(either, {"kind": ["levels"]})
    assert "sigma_x" not in alone
    np.testing.assert_allclose(alone.density_matrix[0], np.outer(*[vectors[:, 0]] * 2), atol=1e-8)
    both = run(either, {"kind": ["levels", "spin"]}, states=True)
    np.testing.assert_allclose(both.energy, [values[0], singles["energy"][0, 0]])
    for kind in ("levels", "spin"):
        result = to_result(both.sel(kind=kind))
        np.testing.assert_allclose(mp.energy(result.state, either(kind)), result.energy)


def test_a_sweep_is_saved_whole_and_as_a_table(tmp_path):
    grid = {"label": ["=1+1", 'a, "b"'], "g": [-1.0, np.nan]}
    extras = {"pair": lambda r: [1.0, 2.0]}
    dataset = run(lambda label, g: make_model(g, 0.5), grid, observables=extras, states=True)
    mp.save(tmp_path / "sweep.nc", dataset)
    xr.testing.assert_identical(mp.load(tmp_path / "sweep.nc"), dataset)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "sweep.nc"), dataset)

    mp.save(tmp_path / "sweep.csv", dataset)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [row["label"] for row in rows] == ["'=1+1"] * 2 + ['a, "b"'] * 2
    assert [row["status"] for row in rows] == ["converged", "invalid_input"] * 2
    assert (rows[0]["g"], rows[0]["pair_1"]) == ("-1.0", "2.0")
    assert float(rows[2]["sigma_x"]) == dataset.sigma_x[1, 0]
    assert not any(name.startswith(("state_", "mode")) for name in rows[0])


def test_no_column_of_a_table_replaces_another(tmp_path):
    extras = {"w": lambda r: [7.0, 8.0], "m": lambda r: [[1.0, 2.0]], "m_0": lambda r: [3.0, 4.0]}
    dataset = run(lambda w_0: make_model(w_0, 0.5), {"w_0": [0.2]}, observables=extras)
    mp.save(tmp_path / "a.csv", dataset)
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    expected = {"w_0": 0.2, "w[0]": 7, "w[1]": 8, "m[0][1]": 2, "m_0[1]": 4}
    assert {name: float(row[name]) for name in expected} == expected
    with pytest.raises(ValueError, match=r"named w\[0\]"):
        mp.save(tmp_path / "a.csv", dataset.assign({"w[0]": dataset.energy}))


def test_a_masked_sweep_is_saved(tmp_path):
    dataset = run(grid={"g": [np.nan, 0.2], "delta": [1.0]}, states=True)
    for name in ("a.nc", "a.csv"):
        mp.save(tmp_path / name, dataset.where(dataset.converged))
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [(row["status"], row["message"]) for row in rows] == [("", ""), ("converged", "")]
    assert to_result(mp.load(tmp_path / "a.nc").isel(g=1)).energy == dataset.energy[1, 0].item()


@pytest.mark.parametrize(
    "values",
    [[2**63 - 1, -(2**53) - 1], [2**64 - 1], [True, 2], [1, 0.5], [5e-324, 1e308], ["", " é "]],
)
def test_grid_values_come_back_as_they_went_in(values, tmp_path):
    seen = []
    for _ in range(2):
        dataset = run(lambda x: seen.append(x) or make_model(1, 1), {"x": values}, path=tmp_path)
    mp.save(tmp_path / "a.nc", dataset)
    assert seen == 2 * values
    for loaded in (dataset, mp.load(tmp_path), mp.load(tmp_path / "a.nc")):
        assert loaded.x.values.tolist() == values


def test_the_solvers_arguments_can_vary():
    grid = {"seed": [3, 2**40], "effort": [0, 1]}
    varying = {"key": lambda seed, effort: seed, "effort": lambda seed, effort: effort}
    dataset = run(lambda **_: make_model(1.6, 0.5), grid, max_steps=2, states=True, **varying)
    for seed, effort in itertools.product(*grid.values()):
        single = mp.ground_state(make_model(1.6, 0.5), 2, key=seed, effort=effort, max_steps=2)
        result = to_result(dataset.sel(seed=seed, effort=effort))
        assert result.energy == single.energy and result.settings.effort == effort
        np.testing.assert_array_equal(result.settings.seed, single.settings.seed)
    assert len(np.unique(dataset.energy)) > 1


@pytest.mark.slow
def test_each_point_of_a_batch_has_its_own_key():
    options = {"key": lambda seed: seed, "max_steps": 2}
    alone, batched = (
        run(lambda seed: make_model(1.6, 0.5), {"seed": [1, 2, 3]}, batch_size=n, **options)
        for n in (1, 2)
    )
    np.testing.assert_allclose(batched.energy, alone.energy, rtol=1e-12)
    assert len(np.unique(alone.energy)) > 1


@pytest.mark.slow
def test_rtol_reaches_the_rabi_ground_state_and_resumes(tmp_path, solved):
    def rabi(g):
        return mp.SpinBoson(1.0, mp.Modes([1.0], [g]))

    options = {"n_polarons": None, "rtol": 1e-5, "max_polarons": 16, "path": tmp_path}
    first = run(rabi, {"g": [0.5, 2.0]}, **options)
    assert first.converged.all() and (first.error_sigma_x < 1e-5).all()
    assert first.sigma_x[1] == pytest.approx(-0.450521933464, rel=1e-5)
    last = {"last": lambda r: [r.history["n_polarons"][-1], r.n_polarons, r.error["sigma_x"]]}
    second = run(rabi, {"g": [0.5, 2.0]}, observables=last, states=True, **options)
    assert len(solved) == 2 and to_result(second.isel(g=1)).n_polarons == first.n_polarons[1]
    np.testing.assert_array_equal(second["last"].T, [*[first.n_polarons] * 2, first.error_sigma_x])


@pytest.mark.slow
def test_a_dressed_sweep_equals_dressed_solves_and_has_its_own_store(tmp_path, solved):
    options = {"grid": {"g": [1.0], "delta": [0.5]}, "path": tmp_path}
    single = mp.dress(mp.ground_state(make_model(1.0, 0.5), POLARONS))
    point = run(dress=True, **options).squeeze()
    assert point.energy == single.energy < single.bare.energy == point.bare_energy
    extras = {"occupations": lambda r: r.occupations, "x": lambda r: r.bare.sigma_x}
    point = run(dress=True, states=True, observables=extras, **options).squeeze()
    np.testing.assert_array_equal(point.occupations, single.occupations)
    assert len(solved) == 1 and point.x == to_result(point).sigma_x == single.bare.sigma_x
    with pytest.raises(ValueError, match="dress = True"):
        run(**options)


@pytest.mark.slow
def test_restarts_reach_the_solver_and_the_observables(tmp_path):
    single = mp.ground_state(make_model(1.6, 0.5), POLARONS, restarts=3, max_steps=2)
    extras = {"all": lambda r: r.restarts.energies}
    options = {"grid": {"g": [1.6], "delta": [0.5]}, "restarts": 3, "max_steps": 2}
    for _ in range(2):
        dataset = run(observables=extras, path=tmp_path, **options)
        np.testing.assert_array_equal(dataset["all"][0, 0], single.restarts.energies)


@pytest.mark.slow
def test_complex_and_real_models_stay_whole(tmp_path, solved):
    """Without coupling, the state is the lower level of H_S = cos φ σx + sin φ σy."""

    def tilted(phi):
        hamiltonian = [[0, np.exp(-1j * phi)], [np.exp(1j * phi), 0]]
        return mp.SystemBath(hamiltonian, [(np.diag([1, -1]), mp.Modes([1.0], [0.0]))])

    grid, store = {"phi": [0.0, 1.0]}, tmp_path / "store"
    run(tilted, grid, path=store)
    extras = {"y": lambda r: mp.observables.expect(r.state, r.model, [[0, -1j], [1j, 0]])}
    dataset = run(tilted, grid, path=store, states=True, observables=extras)
    assert len(solved) == 2
    np.testing.assert_allclose(dataset.y, -np.sin(grid["phi"]), atol=1e-8)
    for name in ("a.nc", "a.csv"):
        mp.save(tmp_path / name, dataset)
    for phi in grid["phi"]:
        result = to_result(mp.load(tmp_path / "a.nc").sel(phi=phi))
        assert mp.energy(result.state, result.model) == pytest.approx(-1)
    _, row = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert float(row["density_matrix_imaginary_0_1"]) == pytest.approx(np.sin(1) / 2)


def of_size(n):
    if n == 2:
        return make_model(1.0, 1.0)
    return mp.SystemBath(np.eye(n), [(np.eye(n), mp.Modes([1.0], [1.0]))] * (30 if n == 4 else 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"n": [2, 2, 256, 2]}, "n_polarons": 9}, "from 1 to 8.*'n': 256"),
        ({"grid": {"n": [2] * 1100 + [256]}, "n_polarons": 9}, "from 1 to 8.*'n': 256"),
        ({"grid": {"n": [2, 4]}, "n_polarons": 512, "dress": True}, "Dressing.*'n': 4"),
        ({"grid": {"n": [2, 3]}, "search": "nodes"}, "needs an mp.SpinBoson.*'n': 3"),
    ],
)
def test_settings_that_a_later_point_cannot_take_fail_at_once(options, message, solved, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(of_size, path=tmp_path / "store", **options)
    assert not solved and not list(tmp_path.iterdir())


def test_such_a_point_that_the_survey_misses_is_flagged(monkeypatch):
    monkeypatch.setattr("mpolaron_jax.batch.problems._SURVEYED", 2)
    dataset = run(grid={"g": [1, 2, 1, 1, 1], "delta": [1]}, n_polarons=lambda g, delta: 2 * g**10)
    assert dataset.converged.values.ravel().tolist() == [True, False, True, True, True]
    assert "n_polarons is 2048" in dataset.message[1].item()


def test_a_fault_at_every_point_of_a_huge_grid_fails_at_once():
    calls = []

    def misspelt(alpha, s):
        calls.append(1)
        return mp.SpinBoson(0.1, mp.PowerLaw(alpha, s, cutoff="exponental"))

    with pytest.raises(ValueError, match="cutoff is 'exponental'"):
        run(misspelt, {"alpha": np.linspace(0, 1, 3000), "s": np.linspace(0, 1, 3000)})
    assert len(calls) < 1100


def test_progress(capsys):
    run(progress=True)
    assert "24/24" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {}}, "grid is empty"),
        ({"grid": {"g": [], "delta": [1]}}, "one or more"),
        ({"grid": {"g": 1.0, "delta": [1]}}, "flat list"),
        ({"grid": {"g": [1, "a"], "delta": [1]}}, "flat list"),
        ({"grid": {"g": [2**53 + 1, 0.5], "delta": [1]}}, "would hold as 9007199254740992.0"),
        ({"grid": {"g": [2**63 + 1, -1], "delta": [1]}}, "would hold as"),
        ({"grid": {"g": [10**400], "delta": [1]}}, "flat list"),
        ({"grid": {"g": ["a\0"], "delta": [1]}}, "would hold as 'a'"),
        ({"grid": {"g": ["a\0b"], "delta": [1]}}, "no file can hold"),
        ({"grid": {"g": np.ma.masked_less([1, 2], 2), "delta": [1]}}, "masked"),
        ({"rtol": 1e-3}, "n_polarons cannot be combined"),
        ({"max_polarons": 16}, "needs rtol"),
        ({"observables": {"a": abs, "a_axis_0": abs}}, "already uses"),
        ({"observables": {"settings": abs}, "key": lambda **_: 1}, "already uses"),
        ({"grid": {"g": [1]}}, "delta"),
        ({"grid": {"energy": [1]}}, "already uses"),
        ({"grid": [1, 2]}, "list of points"),
        ({"grid": [{"g": 1, "delta": 1}, {"g": 2}]}, r"grid\[1\]"),
        ({"grid": {"g": range(4000), "delta": range(4000)}}, "at most"),
        ({"grid": {"g": [np.inf], "delta": [1]}}, "No point.*inf"),
        ({"make": lambda g, delta: None}, "must return"),
        ({"n_polarons": 0}, "n_polarons"),
        ({"chunk_size": 0}, "chunk_size"),
        ({"devices": 2}, "devices"),
        ({"client": "an address"}, "Client"),
        ({"observables": ["variance"]}, "dict of functions"),
        ({"observables": {"g": abs}}, "already uses"),
        ({"observables": {"word": lambda r: "a"}}, "real number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**options)


def test_without_the_extra_the_package_imports_and_says_what_to_install():
    script = (
        "import sys; sys.modules.update(xarray=None, h5py=None, distributed=None)\n"
        "import mpolaron_jax as mp; mp.load('any.nc')"
    )
    failed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "'batch' extra" in failed.stderr.splitlines()[-1]
