"""Find the entries of settings.py: `python -m benchmarks.peers.ladder [PEER ...]`, on one thread.

Each peer climbs its settings in order of cost. An accuracy counts as reached on a rung if the next
rung reaches it too, since errors of opposite sign can cancel by chance. Failing that, the
top rung stands.
"""

import importlib
import sys
import time

import jax

from tests import references

CASES = ("toulouse", "strong", "biased-toulouse")
ACCURACIES = (1e-3, 1e-5)
# fmt: off
LADDERS = {
    "paper_method": (
        ("n_polarons", "n_annealing", "n_steps"),
        [(6, 1000, 1000), (8, 1000, 1000), (10, 1000, 1500), (12, 2000, 2000), (16, 2000, 4000),
         (20, 4000, 6000), (24, 8000, 12_000), (32, 10_000, 30_000), (40, 20_000, 70_000)],
    ),
    "dmrg": (
        ("bond", "n_bosons", "n_sweeps", "n_lanczos"),
        [(4, 5, 1, 4), (4, 5, 1, 10), (5, 5, 1, 10), (5, 6, 2, 4), (6, 6, 2, 6), (7, 7, 2, 6),
         (8, 7, 2, 10), (8, 7, 3, 10), (10, 8, 3, 20)],
    ),
    "dmrg_block2": (
        ("bond", "n_bosons", "n_sweeps", "tolerance"),
        [(4, 5, 2, 1e-14), (5, 5, 2, 1e-14), (6, 6, 2, 1e-14), (6, 6, 2, 1e-17), (7, 6, 2, 1e-17),
         (8, 6, 2, 1e-18), (8, 7, 3, 1e-18), (9, 7, 3, 1e-19), (10, 7, 3, 1e-20),
         (10, 7, 4, 1e-20), (12, 7, 4, 1e-21), (14, 8, 6, 1e-22)],
    ),
    "nrg": (
        ("n_bosons", "n_kept"),
        [(7, 30), (8, 40), (8, 60), (8, 80), (9, 100), (9, 130), (10, 160), (10, 200), (10, 300),
         (10, 500)],
    ),
}
# fmt: on


def climb(peer, case):
    """Each rung's settings, relative error in ⟨σx⟩ and CPU seconds."""
    solve = importlib.import_module(f"{__package__}.{peer}").solve
    model = references.model_of(case)
    names, rungs = LADDERS[peer]
    results = []
    for rung in rungs:
        settings, start = dict(zip(names, rung, strict=True)), time.process_time()
        error = abs(solve(model, **settings).sigma_x / case["exact"]["sigma_x"] - 1)
        results.append((settings, error, time.process_time() - start))
        print(f"    {rung}: {error:.1e} in {results[-1][2]:.2f} s", flush=True)
        if first_holding(results, min(ACCURACIES)):
            break
    return results


def first_holding(results, accuracy):
    pairs = zip(results, results[1:], strict=False)
    return next((rung for rung, above in pairs if max(rung[1], above[1]) < accuracy), None)


def main():
    jax.config.update("jax_enable_x64", True)
    cases = [references.CASES[name] for name in CASES]
    for peer in sys.argv[1:] or LADDERS:
        for case in cases:
            results = climb(peer, case)
            for accuracy in ACCURACIES:
                settings, error, _ = first_holding(results, accuracy) or results[-1]
                print(f"{(peer, case['name'], accuracy)}: Choice({settings}, {error:.1e}),")


if __name__ == "__main__":
    main()
