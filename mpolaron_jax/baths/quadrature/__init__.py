"""From a bath to modes. Every calculation takes the same three steps.

1. `parts.split` gives the bath's densities and its discrete modes.
2. `PanelDensity.measure`, in `panels.py`, gives a fine quadrature of each density.
3. That is reduced to the few modes that the calculation can tell from the continuum:

   | calculation | file | the modes reproduce |
   | --- | --- | --- |
   | ground state | `compression.py` | Σ g²/(ω + s) for all s ≥ 0 |
   | spectrum | `continuum.py` | the same, and the fine quadrature serves on the real axis |
   | run | `real_time.py` | the correlation function C(t), until the end of the run |

A ground state skips step 2 for a power law or a user's bath, which bring a shorter quadrature.
`grids.py` has the textbook discretisations, for comparisons with other work.
"""
