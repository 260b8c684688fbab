"""The solver's worst errors on the reference models. Nothing here is timed."""

from collections import defaultdict

import mpolaron_jax as mp
from tests.references import BETHE, CASES, allowed_miss, continuum, miss, model_of, on_finer_modes

from .common import table, verdict

BOUNDS = {
    "default search, 5 keys, 1 to 16 polarons: miss of the lowest known energy / allowed": 1,
    "the same solves: share by which an energy lies under the exact one": 1e-4,
    "`effort=10`, up to 8 polarons: miss of the lowest known energy": 1e-6,
    "32 polarons: ⟨σx⟩ against DMRG": 3e-4,
    "32 polarons: ⟨σz⟩ against DMRG, absolute": 1e-3,
    "`converge(rtol=1e-2)`: true error of ⟨σx⟩ or ⟨σz⟩, over the estimate": 1,
    "continuum, 16 polarons: ⟨σx⟩ against the Bethe Ansatz": 3e-3,
    "the same for ⟨σz⟩ at ε ≥ 1e-4, absolute": 3e-3,
    "doubling the quadrature: change of ⟨σx⟩, or absolute change of ⟨σz⟩": 1e-5,
}
SEARCH, UNDER, HARD, COHERENCE, MAGNETISATION, ESTIMATE, BETHE_X, BETHE_Z, DOUBLING = BOUNDS


def errors() -> str:
    found = defaultdict(list)
    for case in CASES.values():
        model, exact = model_of(case), case["exact"]
        for size in (1, 2, 4, 6, 8, 16):
            for key in range(5):
                result = mp.ground_state(model, size, key=key)
                found[SEARCH].append(miss(case, result) / allowed_miss(case, size))
                found[UNDER].append(result.shifted_energy / exact["shifted_energy"] - 1)
            if size <= 8:
                found[HARD].append(miss(case, mp.ground_state(model, size, effort=10)))
        result = mp.ground_state(model, 32)
        found[COHERENCE].append(abs(result.sigma_x / exact["sigma_x"] - 1))
        found[MAGNETISATION].append(abs(result.sigma_z - exact["sigma_z"]))
        result = mp.converge(model, 1e-2, progress=False)
        for name in ("sigma_x", "sigma_z")[: 1 + (case["epsilon"] is not None)]:
            # The reference itself is good to 1e-6.
            error = abs(getattr(result, name) - exact[name])
            found[ESTIMATE].append(error / (result.error[name] + 1e-6 * abs(exact[name])))
    for row in BETHE:
        result = mp.ground_state(continuum(row), 16)
        found[BETHE_X].append(abs(result.sigma_x / row["sigma_x"] - 1))
        if row["epsilon"] >= 1e-4:
            found[BETHE_Z].append(abs(result.sigma_z - row["sigma_z"]))
        if row["alpha"] in (0.1, 0.5, 0.9) and row["epsilon"] in (0, 1e-4):
            fine = on_finer_modes(result, continuum(row, 96))
            found[DOUBLING] += [
                abs(fine.sigma_x / result.sigma_x - 1),
                abs(fine.sigma_z - result.sigma_z),
            ]
    worst = {name: float(max(found[name])) for name in BOUNDS}
    rows = [[n, f"{worst[n]:.2g}", f"{b:g}: {verdict(worst[n] <= b)}"] for n, b in BOUNDS.items()]
    return table(["check", "worst", "bound"], rows)
