"""Trial states, and the algebra of coherent states."""
