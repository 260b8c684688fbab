"""Any bath, a user's own included, as densities and discrete modes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.baths.parts import split


class BandOfModes(mp.Bath):
    """J(ω) = π × height × ω between 1 and 2, known only by its modes."""

    height: jax.Array

    @property
    def reorganisation_energy(self):
        return self.height

    def discretise(self, tunnelling):
        nodes, weights = np.polynomial.legendre.leggauss(12)
        omega = 1.5 + nodes / 2
        return mp.Modes(omega, jnp.sqrt(self.height * omega * weights / 2))


class Band(BandOfModes):
    def __call__(self, omega):
        return jnp.where((1 < omega) & (omega < 2), np.pi * self.height * omega, 0.0)


BAND = Band(jnp.array(0.3))


def test_a_users_bath_that_gives_its_density_is_continuous():
    (band, drude), (mode,) = split(BAND + mp.Modes([5.0], [1.0]) + mp.DrudeLorentz(1, 2))
    omega, shares, _ = band.measure(jnp.array([1.25, 7.0]))
    assert [shares.sum(), shares @ omega] == pytest.approx([0.3, 0.45], rel=1e-9)
    assert mode.frequencies == 5 and drude.gamma == 2
    assert (BAND + drude)(1.5) == pytest.approx(0.45 * np.pi + 0.96)
    np.testing.assert_allclose(mp.linear(BAND, 2, omega_max=2).couplings ** 2, [0, 0.45], atol=1e-9)


def test_a_users_bath_without_a_density_is_not_silently_discrete():
    with pytest.warns(UserWarning, match="12 undamped modes.*__call__"):
        densities, (modes,) = split(BandOfModes(jnp.array(0.3)))
    assert not densities and modes.reorganisation_energy == pytest.approx(0.3)


def test_a_density_in_another_convention_is_refused():
    class WithoutPi(BandOfModes):
        def __call__(self, omega):
            return 0.3 * omega * (1 < omega) * (omega < 2)

    with pytest.raises(ValueError, match="reorganisation_energy = 0.3, but .* 0.0954"):
        split(WithoutPi(np.array(0.3)))


@pytest.mark.parametrize("cutoff", ["hard", "exponential", "gaussian"])
def test_the_fine_quadrature_of_a_power_law_holds_its_reorganisation_energy(cutoff):
    for s in (0.1, 3.0):
        bath = mp.PowerLaw(0.3, s, 2.0, cutoff)
        assert bath.measure().shares.sum() == pytest.approx(
            float(bath.reorganisation_energy), rel=1e-10
        )
