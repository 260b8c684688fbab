"""Open systems in time: their density matrix, with the memory of the baths."""
