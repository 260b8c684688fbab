correlation=None
