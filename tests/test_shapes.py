"""The shape annotations hold, on paths that are traced here and never compiled."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import jax, jaxtyping, numpy as np
jax.config.update("jax_enable_x64", True)
jaxtyping.install_import_hook("mpolaron_jax", "shapes.checked")
import mpolaron_jax as mp
from mpolaron_jax.ansatz.coherent import overlaps
from shapes import MISMATCHES

overlaps(np.ones((2, 3)), np.ones((2, 1)))
assert MISMATCHES.pop("mpolaron_jax.ansatz.coherent.overlaps: ket")
MISMATCHES.clear()

X, Y, Z = (mp.systems.pauli(axis, 0, 1) for axis in "xyz")
obs = mp.observables


def spin(x):
    bath = mp.PowerLaw(x) + mp.Brownian(x, 1.0, 0.1) + mp.Tabulated([1.0, 2.0], [0.1, 0.2])
    result = mp.ground_state(mp.SpinBoson(0.1, bath), 3, search="nodes")
    measured = [f(result) for f in (mp.variance, obs.occupations, obs.excess_entropy, obs.nodes)]
    return mp.dress(result).sigma_x, measured, obs.wigner(result, 0, np.ones(3), np.ones(5))


def general(x):
    baths = [(Z, mp.DrudeLorentz(x, 1.0)), (Y, mp.Modes([1.0, 2.0], [x, x]))]
    result = mp.ground_state(mp.SystemBath(X + Y, baths), 3)
    return result.expect(Y), mp.dress(result).energy, obs.mode_density_matrix(result, 0)


def own(x):
    def make_state(key):
        return mp.NodeForm([1.0, 0.1], jax.random.uniform(key, (2, 3)), 0.1)

    return mp.minimise(make_state, mp.SpinBoson(x, mp.logarithmic(mp.PowerLaw(0.5), 7))).sigma_x


jax.eval_shape(spin, 0.1)
jax.eval_shape(jax.jacfwd(general), 0.1)
jax.eval_shape(own, 0.1)
jax.eval_shape(lambda x: mp.evolve(mp.SpinBoson(x, mp.Modes([1.0], [x])), [1, 0], [0, 1.0], 3), 0.1)
for place, found in MISMATCHES.items():
    print(place, "is", found)
assert not MISMATCHES
"""


def test_annotated_shapes_hold():
    path = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    subprocess.run(
        [sys.executable, "-c", SCRIPT], check=True, env=os.environ | {"PYTHONPATH": path}
    )
