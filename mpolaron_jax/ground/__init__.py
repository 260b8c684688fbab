"""Ground states: the front doors, above the search."""
