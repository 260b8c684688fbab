"""Moving polarons: the time-dependent variational principle."""
