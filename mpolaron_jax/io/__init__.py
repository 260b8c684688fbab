"""Tables, units, QuTiP and netCDF."""
