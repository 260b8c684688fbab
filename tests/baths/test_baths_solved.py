"""Structured baths through the solver."""

import jax
import numpy as np
import pytest

import mpolaron_jax as mp

# Frequency and width in cm⁻¹, and Huang-Rhys factor.
PEAKS = [(46, 5, 0.011), (117, 3, 0.009), (180, 5, 0.05), (380, 2, 0.02), (740, 5, 0.03)]
PEAKS += [(1500, 10, 0.01)]


def structured(unit=1.0):
    peaks = (mp.Brownian(s * w * unit, w * unit, width * unit) for w, width, s in PEAKS)
    return mp.DrudeLorentz(35 * unit, 106 * unit) + sum(peaks)


@pytest.mark.slow
def test_six_peaks_agree_with_a_very_fine_uncompressed_grid():
    # The trapezoid rule in ln ω, at a fifth of the narrowest width, shares no code with ours.
    step = 1e-3
    omega = np.exp(np.arange(-8, 18, step))
    density = 2 * 35 * 106 * omega / (omega**2 + 106**2)
    for w, width, s in PEAKS:
        density += 2 * s * w**3 * width * omega / ((w**2 - omega**2) ** 2 + (width * omega) ** 2)
    grid = mp.Modes(omega, np.sqrt(density * omega * step / np.pi))
    fine = mp.ground_state(mp.SpinBoson(100.0, grid), 4, compress=False)
    result = mp.ground_state(mp.SpinBoson(100.0, structured()), 4)
    assert fine.converged and result.converged
    assert float(result.sigma_x) == pytest.approx(float(fine.sigma_x), abs=1e-5)
    assert float(result.energy) == pytest.approx(float(fine.energy), rel=1e-5)


@pytest.mark.slow
def test_spin_averages_are_the_same_in_every_unit():
    def solve(unit, delta=100.0):
        bath = mp.DrudeLorentz(35 * unit, 106 * unit) + mp.Modes([180 * unit], [40 * unit])
        return mp.ground_state(mp.SpinBoson(delta * unit, bath, 20 * unit), 2)

    reference = solve(1.0)
    for name in ("eV", "meV", "K", "GHz", "THz", "rad/ps"):
        unit = mp.convert_units(1.0, "cm^-1", name)
        result = solve(unit)
        assert result.converged
        np.testing.assert_allclose(
            [result.sigma_x, result.sigma_z, result.energy / unit],
            [reference.sigma_x, reference.sigma_z, reference.energy],
            rtol=1e-6,
        )
    assert float(solve(1.0, delta=0.0).energy) == pytest.approx(-10 - (35 + 1600 / 180) / 4)


@pytest.mark.slow
def test_a_function_gives_the_state_of_the_named_density():
    def sigma_x(bath):
        return float(mp.ground_state(mp.SpinBoson(0.01, bath), 4).sigma_x)

    for density in (mp.PowerLaw(0.4, cutoff="exponential"), mp.DrudeLorentz(1.2, 1.0)):
        assert sigma_x(mp.FromFunction(density)) == pytest.approx(sigma_x(density), rel=1e-5)


@pytest.mark.slow
def test_the_energy_at_zero_strength_has_the_slope_of_perturbation_theory():
    def energy(strength):
        return mp.ground_state(mp.SpinBoson(2.0, mp.DrudeLorentz(strength, 2.0)), 1).energy

    # −∫ J/(4π(ω + Δ)) dω is −λ/8 at Δ = γ.
    assert jax.grad(energy)(0.0) == pytest.approx(-1 / 8, rel=1e-7)
