"""Other ways to the same ground state. Each module's `solve(model, **settings)` gives an `Outcome`.

None of them uses the variational code of mpolaron_jax: they read a model's numbers, and no more.
"""
