"""Each peer's cheapest settings for an accuracy in ⟨σx⟩, as found by ladder.py.

    choice = CHEAPEST[peer, case, accuracy]
    importlib.import_module(f"benchmarks.peers.{peer}").solve(model, **choice.settings)

`case` names a model of tests/reference/ground_states.json. Where `choice.error` exceeds the
accuracy, the peer did not get there in about 30 s, and the entry is its longest attempt.
"""

from typing import NamedTuple


class Choice(NamedTuple):
    settings: dict
    error: float  # relative, in ⟨σx⟩


def _paper(n_polarons, n_annealing, n_steps):
    return {"n_polarons": n_polarons, "n_annealing": n_annealing, "n_steps": n_steps}


def _tenpy(bond, n_bosons, n_sweeps, n_lanczos):
    return {"bond": bond, "n_bosons": n_bosons, "n_sweeps": n_sweeps, "n_lanczos": n_lanczos}


def _block2(bond, n_bosons, n_sweeps, tolerance):
    return {"bond": bond, "n_bosons": n_bosons, "n_sweeps": n_sweeps, "tolerance": tolerance}


def _nrg(n_bosons, n_kept):
    return {"n_bosons": n_bosons, "n_kept": n_kept}


CHEAPEST = {
    ("dmrg_block2", "toulouse", 1e-3): Choice(_block2(4, 5, 2, 1e-14), 8.1e-04),
    ("dmrg_block2", "toulouse", 1e-5): Choice(_block2(12, 7, 4, 1e-21), 5.4e-07),
    ("dmrg_block2", "strong", 1e-3): Choice(_block2(5, 5, 2, 1e-14), 6.6e-04),
    ("dmrg_block2", "strong", 1e-5): Choice(_block2(12, 7, 4, 1e-21), 1.7e-07),
    ("dmrg_block2", "biased-toulouse", 1e-3): Choice(_block2(6, 6, 2, 1e-17), 9.8e-04),
    ("dmrg_block2", "biased-toulouse", 1e-5): Choice(_block2(10, 7, 3, 1e-20), 3.3e-06),
    ("dmrg", "toulouse", 1e-3): Choice(_tenpy(5, 6, 2, 4), 6.3e-06),
    ("dmrg", "toulouse", 1e-5): Choice(_tenpy(5, 6, 2, 4), 6.3e-06),
    ("dmrg", "strong", 1e-3): Choice(_tenpy(6, 6, 2, 6), 1.4e-06),
    ("dmrg", "strong", 1e-5): Choice(_tenpy(8, 7, 2, 10), 3.5e-06),
    ("dmrg", "biased-toulouse", 1e-3): Choice(_tenpy(5, 6, 2, 4), 3.2e-04),
    ("dmrg", "biased-toulouse", 1e-5): Choice(_tenpy(8, 7, 2, 10), 1.4e-06),
    ("paper_method", "toulouse", 1e-3): Choice(_paper(10, 1000, 1500), 6.3e-04),
    ("paper_method", "toulouse", 1e-5): Choice(_paper(32, 10000, 30000), 8.5e-06),
    ("paper_method", "strong", 1e-3): Choice(_paper(40, 20000, 70000), 3.9e-04),
    ("paper_method", "strong", 1e-5): Choice(_paper(40, 20000, 70000), 3.9e-04),
    ("paper_method", "biased-toulouse", 1e-3): Choice(_paper(20, 4000, 6000), 9.2e-05),
    ("paper_method", "biased-toulouse", 1e-5): Choice(_paper(40, 20000, 70000), 8.0e-06),
    ("nrg", "toulouse", 1e-3): Choice(_nrg(9, 130), 1.5e-05),
    ("nrg", "toulouse", 1e-5): Choice(_nrg(10, 500), 5.9e-05),
    ("nrg", "strong", 1e-3): Choice(_nrg(9, 130), 8.2e-04),
    ("nrg", "strong", 1e-5): Choice(_nrg(10, 500), 1.2e-04),
    ("nrg", "biased-toulouse", 1e-3): Choice(_nrg(9, 130), 1.4e-04),
    ("nrg", "biased-toulouse", 1e-5): Choice(_nrg(10, 500), 5.3e-05),
}
