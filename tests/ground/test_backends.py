"""The solver under compilers and batching other than those that the rest of the tests get."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from references import CASES, allowed_miss, batches, miss, near

import mpolaron_jax as mp
from mpolaron_jax._support.compiling import tuned_jit
from mpolaron_jax.numerics.lbfgs import HISTORY

CASE = CASES["toulouse"]
SCRIPT = """
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
import mpolaron_jax as mp
{}
modes = mp.logarithmic(mp.PowerLaw(0.5), 30)
result = jax.jit(jax.vmap(lambda d: mp.ground_state(mp.SpinBoson(d, modes), 4)))(np.array([.01, 0]))
assert result.converged.all()
print(*result.shifted_energy.tolist())
"""


def check(setup, environment):
    output = subprocess.check_output([sys.executable, "-c", SCRIPT.format(setup)], env=environment)
    tunnelling, frozen = map(float, output.split())
    assert tunnelling == near(CASE["lowest_known"]["4"], rel=1e-6)
    assert frozen == near(0, abs=1e-20)


def test_under_the_default_options_of_xla():
    check("", {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"})


def test_a_state_of_thousands_of_numbers_compiles_inside_a_users_program():
    model = mp.SpinBoson(CASE["delta"], mp.linear(mp.PowerLaw(0.5), 1200))
    whole = jax.jit(lambda model: mp.ground_state(model, 4, compress=False))(model)
    assert whole.shifted_energy == near(mp.ground_state(model, 4).shifted_energy, rel=1e-7)


@pytest.fixture(scope="module")
def lockstep():
    """`vmap` runs the searches side by side, as it does on any device but a CPU."""
    solver = sys.modules[mp.ground_state.__module__]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mpolaron_jax._support.compiling._IN_TURN", ())
        # Copies are batched afresh, and leave the programs that other tests share as they are.
        for name, static in (("prepare", ("slots", "compressing")), ("run_search", ())):
            copy = tuned_jit(getattr(solver, name).__wrapped__, static, pointwise=True)
            patch.setattr(solver, name, copy)
        yield


def check_in_lockstep(cases, n_polarons, keys):
    for chosen, models in batches(cases):
        for key in keys:
            results = jax.vmap(lambda m, key=key: mp.ground_state(m, n_polarons, key=key))(models)
            for case, result in zip(chosen, results, strict=True):
                exact = case["exact"]
                assert result.converged, case["name"]
                assert result.shifted_energy >= exact["shifted_energy"] * (1 + 1e-4)
                if n_polarons == 32:
                    assert result.sigma_x == near(exact["sigma_x"], rel=3e-4)
                    assert result.sigma_z == near(exact["sigma_z"], abs=1e-3)
                else:
                    assert miss(case, result) <= allowed_miss(case, n_polarons), case["name"]


def test_the_device_that_a_program_is_lowered_for_chooses_how_it_is_batched():
    def solve(delta):
        return mp.ground_state(mp.SpinBoson(delta, mp.Modes([1.0], [1.0])), 4).energy

    traced = jax.jit(jax.vmap(solve)).trace(np.ones(7))
    cpu, cuda = (traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda"))
    history = f"tensor<7x{HISTORY}x64xf64>"  # of L-BFGS, for seven points at once
    assert history in cuda and history not in cpu


def test_lockstep_on_the_unbiased_reference_models(lockstep):
    check_in_lockstep([case for case in CASES.values() if case["epsilon"] is None], 8, [0])


@pytest.mark.slow
@pytest.mark.parametrize("n_polarons", [1, 2, 4, 6, 8, 16, 32])
def test_lockstep_on_every_reference_model(lockstep, n_polarons):
    check_in_lockstep(CASES.values(), n_polarons, range(1 if n_polarons == 32 else 5))
