"""A run of two levels without a pulse by OQuPy, in an interpreter of its own.

It takes a problem of `benchmarks.open_problems` and the settings as JSON. It prints the times, the
first row of ρ, and the processor time.
"""

import json
import sys
import time

import numpy as np
import oqupy


def run(problem, method, steps, precision, memory=None):
    step = problem["duration"] / steps
    end, initial = problem["duration"] + step / 10, np.diag(problem["initial"])
    start = time.process_time()
    system = oqupy.System(
        np.array(problem["hamiltonian"]),
        [rate for _, rate in problem["jumps"]],
        [np.array(jump) for jump, _ in problem["jumps"]],
    )
    density = oqupy.PowerLawSD(*problem["bath"], temperature=problem["temperature"])
    bath = oqupy.Bath(np.array(problem["coupling"]), density)
    tail = {"dkmax": memory, "add_correlation_time": np.inf} if memory else {}
    parameters = oqupy.TempoParameters(dt=step, epsrel=precision, **tail)
    options = {"unique": True, "progress_type": "silent"}
    if method == "TEMPO":
        dynamics = oqupy.tempo_compute(system, bath, initial, 0.0, end, parameters, **options)
    else:
        tensor = oqupy.pt_tempo_compute(bath, 0.0, end, parameters, **options)
        dynamics = oqupy.compute_dynamics(
            system, initial, process_tensor=tensor, progress_type="silent"
        )
    cost = time.process_time() - start
    row = dynamics.states[:, 0]
    return [dynamics.times.tolist(), row.real.tolist(), row.imag.tolist(), cost]


if __name__ == "__main__":
    problem, settings = json.loads(sys.argv[1])
    print(json.dumps(run(problem, *settings)))
