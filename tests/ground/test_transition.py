"""The sub-Ohmic transition against the NRG, which `benchmarks/nrg_transition.py` repeats."""

import pytest

import mpolaron_jax as mp


def wilson(s):
    return lambda alpha: mp.SpinBoson(0.1, mp.logarithmic(mp.PowerLaw(alpha, s), 48))


@pytest.mark.parametrize(
    ("s", "most", "critical", "tolerance"),
    [
        (0.6, 8, 0.1676, 0.02),
        pytest.param(0.8, 16, 0.3936, 0.04, marks=pytest.mark.slow),
        pytest.param(0.6, 16, 0.1676, 0.02, marks=pytest.mark.slow),
    ],
)
def test_critical_coupling(s, most, critical, tolerance):
    found = mp.locate_transition(wilson(s), max_polarons=most, progress=False)
    assert found.converged and "±" in str(found)
    assert found.alpha == pytest.approx(critical, rel=tolerance)
    assert abs(found.alpha - critical) < found.error < 0.1 * critical
    # One polaron alone would have been fooled.
    assert found.history["alpha"][0] < 0.9 * critical


@pytest.mark.slow
def test_critical_coupling_from_dressed_states():
    found = mp.locate_transition(wilson(0.6), max_polarons=8, dress=True, progress=False)
    assert found.converged
    assert abs(found.alpha - 0.1676) < found.error < 0.01676


def test_no_transition_is_an_error():
    def ignoring_alpha(alpha):
        return wilson(0.8)(0.01)

    with pytest.raises(ValueError, match="zero for every coupling"):
        mp.locate_transition(ignoring_alpha, max_polarons=8, progress=False)
    with pytest.raises(ValueError, match="biased model has no transition"):
        mp.locate_transition(lambda alpha: mp.SpinBoson(0.1, mp.PowerLaw(alpha), 0.01))
