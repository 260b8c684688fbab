"""The global search for a ground state."""
