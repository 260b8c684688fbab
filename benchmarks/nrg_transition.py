"""Locate the sub-Ohmic transition from the NRG level flow: `python -m benchmarks.nrg_transition`.

Down the chain, the first excitation tends to a free boson's in the delocalised phase, and to zero
in the localised one. Bisection in α finds where the flow changes sides, at Δ = 0.1 and Λ = 2.
"""

import warnings

import jax

import mpolaron_jax as mp

# From the public NRG calculation Canonical111/LRI_public, which is not peer reviewed.
QUOTED = {0.6: 0.1676, 0.8: 0.3936}
# n_bosons, n_kept, n_modes
SETTINGS = [(8, 60, 40), (8, 60, 60), (12, 60, 40), (16, 60, 40), (12, 120, 40), (12, 200, 40)]
N_BISECTIONS = 11


def is_localised(alpha, s, n_bosons, n_kept, n_modes):
    modes = mp.logarithmic(mp.PowerLaw(alpha, s), n_modes=n_modes, Lambda=2.0)
    with warnings.catch_warnings():
        # The localised ground state outgrows any Fock space, but its doublet survives that.
        warnings.filterwarnings("ignore", "NRG has not converged")
        result = mp.exact.nrg(
            mp.SpinBoson(0.1, modes), n_bosons=n_bosons, n_kept=n_kept, progress=False
        )
    # The last few sites feel the end of the grid.
    return result.flow[-6, 1] < 0.05


def critical_alpha(s, *settings):
    """The middle and the half-width of the last bracket."""
    low, high = ends = 0.9 * QUOTED[s], 1.13 * QUOTED[s]
    for _ in range(N_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if is_localised(middle, s, *settings) else (middle, high)
    if low in ends or high in ends:
        raise RuntimeError(f"The transition for s = {s} is not inside {ends}: widen the bracket.")
    return (low + high) / 2, (high - low) / 2


def main():
    jax.config.update("jax_enable_x64", True)
    print("| s | n_bosons | n_kept | modes | α_c | against the quoted value |")
    print("| --- " * 6 + "|")
    for s, quoted in QUOTED.items():
        for settings in SETTINGS:
            alpha, width = critical_alpha(s, *settings)
            cells = (s, *settings, f"{alpha:.5f} ± {width:.5f}", f"{alpha / quoted - 1:+.2%}")
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
