"""Spin-boson dynamics by OQuPy's TEMPO.

OQuPy needs an older NumPy than JAX does, so this runs in an interpreter of its own. It takes the
case and the settings as JSON, and prints ⟨σz⟩ and the processor time.
"""

import json
import sys
import time

import numpy as np
import oqupy


def main() -> None:
    case, step, precision = json.loads(sys.argv[1])
    x, z = oqupy.operators.sigma("x"), oqupy.operators.sigma("z")
    start = time.process_time()
    density = oqupy.PowerLawSD(case["alpha"], case["s"], case["omega_c"], "hard")
    dynamics = oqupy.tempo_compute(
        oqupy.System((case["delta"] * x + case["epsilon"] * z) / 2),
        oqupy.Bath(z / 2, density),
        oqupy.operators.spin_dm("up"),
        0.0,
        case["times"][-1] + step / 10,
        oqupy.TempoParameters(dt=step, epsrel=precision),
        progress_type="silent",
    )
    values = np.interp(case["times"], *dynamics.expectations(z, real=True))
    print(json.dumps([values.tolist(), time.process_time() - start]))


if __name__ == "__main__":
    main()
