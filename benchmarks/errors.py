"""The solver's worst errors on the reference models. Nothing here is timed."""

from collections import defaultdict
from typing import Any

import mpolaron_jax as mp
from tests.references import BETHE, CASES, allowed_miss, continuum, miss, model_of, on_finer_modes

from .common import table

SEARCH = "default search, 5 keys, 1 to 16 polarons: miss of the lowest known energy / allowed"
UNDER = "the same solves: share by which an energy lies under the exact one"
HARD = "`effort=10`, up to 8 polarons: miss of the lowest known energy"
COHERENCE = "32 polarons: ⟨σx⟩ against DMRG"
MAGNETISATION = "32 polarons: ⟨σz⟩ against DMRG, absolute"
ESTIMATE = "`converge(rtol=1e-2)`: true error of ⟨σx⟩ or ⟨σz⟩, over the estimate"
BETHE_X = "continuum, 16 polarons: ⟨σx⟩ against the Bethe Ansatz"
BETHE_Z = "continuum, 16 polarons: ⟨σz⟩ against the Bethe Ansatz at ε ≥ 1e-4, absolute"
DOUBLING = "doubling the quadrature: change of ⟨σx⟩, or absolute change of ⟨σz⟩"
FAILED = "solves among all these that did not converge"


def errors() -> str:
    found, failed = defaultdict(list), []

    def solve(*args: Any, **options: Any) -> mp.Result:
        result = mp.ground_state(*args, progress=False, **options)
        failed.append(not result.converged)
        return result

    for case in CASES.values():
        model, exact = model_of(case), case["exact"]
        for size in (1, 2, 4, 6, 8, 16):
            for key in range(5):
                result = solve(model, size, key=key)
                found[SEARCH].append(miss(case, result) / allowed_miss(case, size))
                found[UNDER].append(result.shifted_energy / exact["shifted_energy"] - 1)
            if size <= 8:
                found[HARD].append(miss(case, solve(model, size, effort=10)))
        result = solve(model, 32)
        for prefix, each in (("", result), ("dressed, ", mp.dress(result, progress=False))):
            found[prefix + COHERENCE].append(abs(each.sigma_x / exact["sigma_x"] - 1))
            found[prefix + MAGNETISATION].append(abs(each.sigma_z - exact["sigma_z"]))
        result = mp.converge(model, 1e-2, progress=False)
        for name in ("sigma_x", "sigma_z")[: 1 + (case["epsilon"] is not None)]:
            # The reference itself is good to 1e-6.
            error = abs(getattr(result, name) - exact[name])
            found[ESTIMATE].append(error / (result.error[name] + 1e-6 * abs(exact[name])))
    for row in BETHE:
        result = solve(continuum(row), 16)
        found[BETHE_X].append(abs(result.sigma_x / row["sigma_x"] - 1))
        if row["epsilon"] >= 1e-4:
            found[BETHE_Z].append(abs(result.sigma_z - row["sigma_z"]))
        if row["alpha"] in (0.1, 0.5, 0.9) and row["epsilon"] in (0, 1e-4):
            fine = on_finer_modes(result, continuum(row, 96))
            found[DOUBLING] += [
                abs(fine.sigma_x / result.sigma_x - 1),
                abs(fine.sigma_z - result.sigma_z),
            ]
    rows = [[name, f"{float(max(values)):.2g}"] for name, values in found.items()]
    return table(["check", "worst"], [*rows, [FAILED, f"{sum(failed)} of {len(failed)}"]])
