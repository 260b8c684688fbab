"""The solver under compilers and batching other than those that the rest of the tests get."""

import os
import subprocess
import sys

import jax
from references import CASES, near

import mpolaron_jax as mp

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


def test_with_the_search_batched_as_on_an_accelerator():
    check("mp._support.compiling._IN_TURN = ()", os.environ)
