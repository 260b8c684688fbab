"""To and from QuTiP."""
