"""`python -m mpolaron_jax`, the same as the command `mpolaron`."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
