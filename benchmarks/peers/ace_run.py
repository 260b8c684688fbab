"""A run of two levels by ACE (the package `ace-oqs`), in an interpreter of its own.

It takes a problem of `benchmarks.open_problems` and the settings as JSON. It prints the times, the
first row of ρ, and the processor time.
"""

import json
import os
import sys
import tempfile
import time

import ACE
import numpy as np

KELVIN = 0.08617333262  # in meV
METHODS = {
    "sequential": ["use_Gaussian true"],
    "divide and conquer": ["use_Gaussian_divide_and_conquer true"],
    "periodic": ["use_Gaussian_periodic true"],
    # By default it restores a canonical form, which can take a thousand times as long.
    "uniform": ["use_Gaussian_infinite true", "infinite_normalize_dont true"],
    "compact": [],
}
# ACE's million frequencies for the influence functional would take most of a short run's time.
FREQUENCIES = 4096


def operator(matrix, factor="1"):
    return f"{{{factor}*({ACE.MatrixToString(np.array(matrix, complex), 12)})}}"


def lines_of(problem, method, steps, threshold, memory=None):
    """Its times are in ps, so that our energies are multiplied by ħ."""
    alpha, s, omega_c, cutoff = problem["bath"]
    step = problem["duration"] / steps
    lines = [
        *METHODS[method],
        f"te {problem['duration']}",
        f"dt {step}",
        f"threshold {threshold}",
        f"initial {operator(np.diag(problem['initial']))}",
        f"add_Hamiltonian {operator(problem['hamiltonian'], 'hbar')}",
        f"Boson_SysOp {operator(problem['coupling'])}",
        "Boson_J_type ohmic",
        f"Boson_J_alpha {2 * alpha * omega_c ** (1 - s)}",
        f"Boson_J_s {s}",
        f"Boson_J_omega_c {omega_c}",
        f"Boson_J_cutoff {'exp' if cutoff == 'exponential' else 'gauss'}",
        f"Boson_omega_max {omega_c * (12 if cutoff == 'exponential' else 4)}",
        f"Boson_temperature {problem['temperature'] * ACE.hbar / KELVIN}",
        "Boson_subtract_polaron_shift false",
        f"Boson_override_Ndiscr {FREQUENCIES}",
        *(f"add_Lindblad {rate} {operator(jump)}" for jump, rate in problem["jumps"]),
    ]
    if memory:
        lines.append(f"n_mem {memory}")
    if problem["pulse"]:
        centre, width, area = problem["pulse"]
        # ACE reads a pulse at the start of each half step. This moves it to the middle.
        shape = f"{centre - step / 4} {width * np.sqrt(8 * np.log(2))} {area}"
        lines.append(f"add_Pulse Gauss {shape} 0 {{hbar/2*|0><1|_2}}")
    return lines


def run(problem, method, steps, threshold, *more):
    lines = lines_of(problem, method, steps, threshold, *more)
    lines += ["add_Output {|0><0|_2}", "add_Output {|1><0|_2}", "set_precision 10", "outfile rho"]
    start = time.process_time()
    if method == "compact":
        given = ACE.Parameters(lines)
        parts = ACE.FreePropagator, ACE.DiagBB, ACE.InitialState, ACE.TimeGrid, ACE.OutputPrinter
        ACE.Simulation_CTEMPO(*(part(given) for part in parts), threshold)
    else:
        ACE.run(lines)
    cost = time.process_time() - start
    times, row = ACE.read_outfile("rho")
    return [times.tolist(), row.real.tolist(), row.imag.tolist(), cost]


def main():
    problem, settings = json.loads(sys.argv[1])
    with os.fdopen(os.dup(1), "w") as output, tempfile.TemporaryDirectory() as folder:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # ACE prints at every step
        os.chdir(folder)
        json.dump(run(problem, *settings), output)


if __name__ == "__main__":
    main()
