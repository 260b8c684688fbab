"""Everything but the energy that is computed from a state."""
