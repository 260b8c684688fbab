"""The pulses of a run file, and those in files of samples."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._support.checks import positive
from ..dynamics import Pulse
from .base import Setup
from .options import FILE, NUMBER, TEXT, Given, Option, check_combination, tables_of
from .quantities import OPERATOR, operator, units

_PULSE = dict.fromkeys(("amplitude", "centre", "width", "frequency", "phase"), Option(NUMBER)) | {
    "operator": Option(OPERATOR),
    "area": Option(NUMBER, needs=("width",), rivals=("amplitude",)),
    "file": Option(FILE, rivals=("width", "frequency", "phase")),
    "interpolation": Option(TEXT, needs=("file",)),
}
PULSES = {
    "pulses": Option(tables_of(_PULSE, "a pulse"), argument="drive"),
    "pulse": Option(FILE, "FILE", "a drive from a table of times and values"),
    "pulse_on": Option(
        OPERATOR, "OPERATOR", "what it multiplies (default: sigma_x)", needs=("pulse",)
    ),
}


def drive(given: Given, setup: Setup) -> list[tuple[Any, Any]]:
    """An operator that is not Hermitian comes with its conjugate: u(t) A + u*(t) A†."""
    pulses = list(given.get("pulses", []))
    if "pulse" in given:
        pulses.append({"file": given["pulse"], "operator": given.get("pulse_on", "sigma_x")})
    pairs, tick = [], units(given, setup.unit)[0]
    for pulse in pulses:
        if "operator" not in pulse or not pulse.keys() & {"amplitude", "area", "file"}:
            raise ValueError("each pulse needs an operator, and an amplitude, an area or a file.")
        check_combination(pulse, _PULSE)
        matrix = np.asarray(operator("a pulse's operator", pulse["operator"], setup.model.n_levels))
        if "file" in pulse:
            times, values = setup.samples(pulse["file"], given.get("time_unit"))
            times, values = (
                tick * (times + pulse.get("centre", 0.0)),
                pulse.get("amplitude", 1.0) * values,
            )
            both = [
                Pulse(times, x, pulse.get("interpolation", "cubic"))
                for x in (values, values.conj())
            ]
        else:
            both = [_gaussian(pulse, tick)] * 2
        hermitian = matrix.shape == matrix.T.shape and np.allclose(matrix, matrix.T.conj())
        pairs += list(zip([matrix, matrix.T.conj()], both, strict=True))[: 1 if hermitian else 2]
    return pairs


def _gaussian(pulse: Given, tick: float) -> Any:
    """amplitude × exp(−(t − centre)²/(2 width²)) × cos(frequency (t − centre) + phase)."""
    centre = tick * pulse.get("centre", 0.0)
    width = tick * float(positive("width", pulse["width"])) if "width" in pulse else np.inf
    amplitude = (
        pulse["area"] / (np.sqrt(2 * np.pi) * width) if "area" in pulse else pulse["amplitude"]
    )

    def function(time: Any) -> Any:
        carrier = jnp.cos(pulse.get("frequency", 0.0) * (time - centre) + pulse.get("phase", 0.0))
        return amplitude * jnp.exp(-(((time - centre) / width) ** 2) / 2) * carrier

    return function
