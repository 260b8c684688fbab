"""The energy, and its metric and curvature about a state."""
