"""The baths' memory, as a few matrices, and the linear equation that an open system obeys with it.

| step | file |
| --- | --- |
| what an open system couples to, and on which time scales | `couplings.py`, `scales.py` |
| a bath's sharp peaks, as explicit oscillators | `peaks.py`, `oscillators.py` |
| the smooth rest, from sampled polarons | `integrals.py`, `paths.py`, `projection.py` |
| all of them together, each built once | `environment.py`, `products.py`, `cache.py` |
| the generator G | `generator.py`, `superoperators.py` |
| G x = 0, and (z − G) x = b | `stationary.py`, `resolvent.py`, `krylov.py` |
| larger memories, until two agree | `growth.py` |
"""
