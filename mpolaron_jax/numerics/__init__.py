"""Minimisation, linear algebra and implicit derivatives. Nothing here knows any physics."""
