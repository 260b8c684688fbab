"""The search for the ground state, its refinement, its derivatives and its result."""
