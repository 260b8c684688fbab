"""Seeded random open systems, each against an independent solution.

    python tests/open/random_systems.py 200                  # the seeds 0 to 199
    python tests/open/random_systems.py 40 60 --cache FOLDER # keep the judges' values there

It fails if a converged run is off by more than three times `atol`, or if under 95% converge.
"""

import argparse
import collections
import contextlib
import hashlib
import signal
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax
import judges
import numpy as np

import mpolaron_jax as mp

PATIENCE = 120.0  # processor seconds, after which a run counts as not converged
POWER_LAWS = ("hard", "gaussian", "exponential")
BOUNDED = ("hard", "gaussian", "table")


class Case(NamedTuple):
    system: mp.OpenSystem
    initial: np.ndarray  # a vector
    times: np.ndarray
    drive: list
    judge: str
    basis: np.ndarray | None = None  # in which a dephasing system is diagonal


class Verdict(NamedTuple):
    converged: bool
    atol: float
    miss: float  # the largest difference from the judge
    uncertainty: float  # the judge's own
    run: Any

    @property
    def wrong(self):
        """Beyond three times atol, and beyond what an unconverged judge could explain."""
        return self.converged and not self.miss <= 3 * self.atol + self.loose * 3 * self.uncertainty

    @property
    def loose(self):
        return not self.uncertainty <= self.atol


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def matrix(rng, n):
    values = rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))
    return values / np.linalg.norm(values, 2)


def hermitian(rng, n):
    """Its eigenvalues span 1, as those of σz/2 do."""
    values = matrix(rng, n)
    values = values + values.conj().T
    values = values - rng.uniform(0.5, 1) * np.trace(values) / n * np.eye(n)
    return values / np.ptp(np.linalg.eigvalsh(values))


def vector(rng, n):
    values = matrix(rng, n)[0]
    return values / np.linalg.norm(values)


def bath(rng, kinds, strength):
    """One of the kinds, with this reorganisation energy."""
    kind = rng.choice(kinds)
    if "+" in kind:
        return sum(bath(rng, [part], strength / 2) for part in kind.split("+"))
    if kind == "drude":
        return mp.DrudeLorentz(strength, between(rng, 0.3, 4))
    if kind == "peak":
        centre = between(rng, 0.6, 3)
        return mp.Brownian(strength, centre, centre * between(rng, 0.01, 1.2))
    if kind in ("mode", "modes"):
        w = rng.uniform(0.6, 3, 1 if kind == "mode" else rng.integers(1, 4))
        return mp.Modes(w, np.sqrt(strength * w * rng.dirichlet(np.ones(len(w)))))
    if kind == "table":
        w = np.linspace(0.1, 1, 12) * between(rng, 2, 4)
        values = w * rng.uniform(0.1, 1, 12)
        return mp.Tabulated(w, values).scaled_to(strength)
    s, cutoff = rng.choice([0.5, 1, 1, 2, 3]), between(rng, 1.5, 5)
    cutoff /= 1 if kind == "hard" else max(1, s) if kind == "exponential" else 1.5
    return mp.PowerLaw(0.1, float(s), cutoff, str(kind)).scaled_to(strength)


def temperature(rng, hottest, cold=0.4):
    return 0.0 if rng.random() < cold else between(rng, 0.1, hottest)


def drive(rng, operator, duration):
    """Nothing, a Gaussian pulse with a carrier, or a continuous wave."""
    height, carrier, centre = (
        rng.uniform(0.3, 2),
        rng.uniform(0, 3),
        duration * rng.uniform(0.2, 0.7),
    )
    width = rng.choice([duration / 12, duration / 5, np.inf])

    def function(t):
        return height * np.exp(-(((t - centre) / width) ** 2)) * np.cos(carrier * t)

    return [(operator, function)] * int(rng.random() < 0.5)


def jumps(rng, n):
    def rate():
        size = between(rng, 0.01, 0.5)
        return size if rng.random() < 0.75 else lambda t: size * (1 + np.sin(t))

    return [(matrix(rng, n), rate()) for _ in range(rng.choice([0, 1, 1, 2]))]


def generic(rng, n, baths, temperatures, duration, judge, rotating=()):
    """Operators that do not commute. The last baths take the `rotating` operators."""
    model, own = hermitian(rng, n) * between(rng, 0.7, 3), len(baths) - len(rotating)
    if own:
        model = mp.SystemBath(model, [(hermitian(rng, n), x) for x in baths[:own]])
    pairs = list(zip(rotating, baths[own:], strict=True))
    system = mp.OpenSystem(model, temperatures, jumps(rng, n) if judge == "heom" else (), pairs)
    pulses = drive(rng, hermitian(rng, n), duration)
    return Case(system, vector(rng, n), np.linspace(0, duration, 21), pulses, judge)


def lorentzian(rng, n):
    count = rng.integers(1, 4)
    kinds = ["drude", "drude", "peak"] + ["drude+peak", "drude+mode"] * int(count == 1)
    baths = [bath(rng, kinds, between(rng, 0.03, 1.5 / count**2)) for _ in range(count)]
    temperatures = [between(rng, 0.25 * count, 3) for _ in baths]
    return generic(rng, n, baths, temperatures, between(rng, 4, 20), "heom")


def power_law(rng, n):
    baths = [bath(rng, POWER_LAWS[1:], between(rng, 0.05, 1.5))]
    return generic(rng, n, baths, temperature(rng, 2), between(rng, 3, 10), "heom")


def band(rng, n):
    count = rng.integers(1, 3)
    baths = [bath(rng, BOUNDED, between(rng, 0.05, 1 / count**2)) for _ in range(count)]
    temperatures = [temperature(rng, 1, 0.6) for _ in baths]
    rotating = [matrix(rng, n) / 2] * int(rng.random() < 0.5)
    return generic(rng, n, baths, temperatures, between(rng, 4, 10) / count, "fock", rotating)


def discrete(rng, n):
    count = rng.integers(1, 3)
    kinds = ["modes" if count == 1 else "mode"]
    baths = [bath(rng, kinds, between(rng, 0.05, 0.8 / count)) for _ in range(count)]
    temperatures = [temperature(rng, 1) for _ in baths]
    rotating = [matrix(rng, n) / 2] * int(rng.random() < 0.3)
    return generic(rng, n, baths, temperatures, between(rng, 4, 20), "fock", rotating)


def emitter(rng, n):
    """Excited levels that decay to the last one, through rotating-wave baths and a jump."""

    def among_excited(operator):
        return np.pad(operator, (0, 1))

    def lowering():
        return np.outer(np.eye(n)[-1], np.append(vector(rng, n - 1), 0))

    def mixing():
        return hermitian(rng, n - 1) if n > 2 else np.ones((1, 1)) / 2

    kinds = [*POWER_LAWS, "table", "gaussian+mode"]
    pairs = [
        (lowering(), bath(rng, kinds, between(rng, 0.02, 0.8))) for _ in range(rng.integers(1, 4))
    ]
    hamiltonian = among_excited(mixing() + rng.uniform(0.5, 2.5) * np.eye(n - 1))
    decay = [(lowering(), between(rng, 0.01, 0.3))] * int(rng.random() < 0.5)
    duration = between(rng, 5, 25)
    pulses = drive(rng, among_excited(mixing()), duration)
    system = mp.OpenSystem(hamiltonian, 0.0, decay, pairs)
    return Case(system, vector(rng, n), np.linspace(0, duration, 21), pulses, "one excitation")


def commuting(rng, n):
    """Pure dephasing in a random basis, which can be judged at any strength."""
    basis = np.linalg.qr(matrix(rng, n))[0]

    def diagonal():
        values = rng.normal(size=n)
        return basis * values / np.ptp(values) @ basis.conj().T

    count = rng.integers(1, 4)
    kinds = [*POWER_LAWS, "table", "drude", "peak", "exponential+peak", "drude+mode"]
    pairs = [(diagonal(), bath(rng, kinds, between(rng, 0.03, 3 / count))) for _ in range(count)]
    decay = [(diagonal(), between(rng, 0.01, 0.2))] * int(rng.random() < 0.5)
    temperatures = [temperature(rng, 10) for _ in pairs]
    system = mp.OpenSystem(mp.SystemBath(2 * diagonal(), pairs), temperatures, decay)
    times = between(rng, 4, 40) * np.linspace(0, 1, 21) ** 2
    return Case(system, vector(rng, n), times, [], "closed form", basis)


FAMILIES = [lorentzian] * 3 + [power_law] * 2 + [band] * 2 + [discrete, emitter, commuting]


def case_of(seed):
    """A case, its atol, and the index of the time from which its run is continued, if it is."""
    rng = np.random.default_rng(seed)
    atol = rng.choice([1e-2, 1e-3, 1e-3, 1e-3, 3e-4, 1e-4])
    pause = rng.integers(1, 19) if rng.random() < 0.25 else None
    return FAMILIES[seed % len(FAMILIES)](rng, rng.integers(2, 5)), float(atol), pause


def judged(case, tolerance):
    """The density matrices, and their uncertainty."""
    system, psi, times, pulses, judge, basis = case
    rho = np.outer(psi, psi.conj())
    if judge == "heom":
        return judges.heom(system, rho, times, pulses, tolerance)
    if judge == "fock":
        return judges.fock(system, psi, times, pulses, tolerance)
    if judge == "one excitation":
        return judges.one_excitation(system, psi, times, pulses), 0.0
    return judges.dephasing(system, rho, times, basis), 0.0


def remembered(case, tolerance, cache):
    if cache is None:
        return judged(case, tolerance)
    numbers = jax.tree.leaves((case.system, case.initial, case.times, tolerance))
    digest = hashlib.sha256(b"".join(np.asarray(x, np.complex64).tobytes() for x in numbers))
    path = Path(cache) / f"{digest.hexdigest()[:16]}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *judged(case, tolerance))
    with np.load(path) as file:
        return file["arr_0"], float(file["arr_1"])


def solved(case, atol, pause=None):
    """The last run, all the density matrices, and whether all have converged."""
    pieces = [case.times] if pause is None else np.split(case.times, [pause + 1])
    runs = [case.initial]
    for times in pieces:
        runs.append(mp.evolve(case.system, runs[-1], times, drive=case.drive or None, atol=atol))
    rho = np.concatenate([run.density_matrix for run in runs[1:]])
    return runs[-1], rho, all(bool(run.converged) for run in runs[1:])


@contextlib.contextmanager
def time_limit(seconds):
    """Raises TimeoutError after this much processor time."""

    def stop(*_):
        raise TimeoutError(f"stopped after {seconds:g} s")

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def verdict(seed, cache=None, seconds=PATIENCE):
    case, atol, pause = case_of(seed)
    expected, uncertainty = remembered(case, min(atol, 1e-3) / 2, cache)
    with time_limit(seconds):
        run, rho, converged = solved(case, atol, pause)
    return Verdict(converged, atol, np.abs(rho - expected).max(), uncertainty, run)


def described(seed):
    case, _, pause = case_of(seed)
    baths = [
        "+".join(getattr(part, "cutoff", type(part).__name__) for part in judges.parts_of(x))
        + " rotating" * rotating
        + f" λ={float(x.reorganisation_energy):.2g} T={T:.2g}"
        for _, x, T, rotating in judges.couplings_of(case.system)
    ]
    extras = {"drive": case.drive, "decay": case.system.jumps, "continued": pause}
    words = [f"{case.system.n_levels} levels", *baths, f"t={case.times[-1]:.0f}"]
    return f"{case.judge}: " + ", ".join(words + [name for name, x in extras.items() if x])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", type=int, nargs="+", help="as for Python's range")
    parser.add_argument("--cache", help="a folder for the judges' values")
    parser.add_argument("--seconds", type=float, default=PATIENCE, help="the limit of each run")
    parser.add_argument("--all", action="store_true", help="print every case")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    seeds, tally, worst = range(*arguments.seeds), collections.Counter(), 0.0
    for seed in seeds:
        start = time.process_time()
        try:
            found = verdict(seed, arguments.cache, arguments.seconds)
        except TimeoutError as error:
            tally["not converged"] += 1
            print(f"{seed:3} {error}: atol {case_of(seed)[1]:.0e}; {described(seed)}", flush=True)
            continue
        labels = {
            "WRONG": found.wrong,
            "not converged": not found.converged,
            "judge unsure": found.loose,
        }
        labels = [name for name, applies in labels.items() if applies]
        tally.update(labels)
        if found.converged and not found.loose:
            worst = max(worst, found.miss / found.atol)
        if labels or arguments.all or found.miss > found.atol:
            print(
                f"{seed:3} {', '.join(labels) or 'right'}: off by {found.miss:.1e} ± "
                f"{found.uncertainty:.0e}, estimate {float(found.run.error):.1e}, atol "
                f"{found.atol:.0e}, size {found.run.size}, {time.process_time() - start:.1f} s; "
                f"{described(seed)}",
                flush=True,
            )
    print(
        f"Of {len(seeds)} systems, {len(seeds) - tally['not converged']} converged and "
        f"{tally['WRONG']} are wrong. The judge was less accurate than atol for "
        f"{tally['judge unsure']}; among the others, the worst converged run is off by "
        f"{worst:.2f} atol."
    )
    return tally["WRONG"] > 0 or tally["not converged"] > 0.05 * len(seeds)


if __name__ == "__main__":
    sys.exit(int(main()))
