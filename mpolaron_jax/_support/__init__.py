"""Checks of arguments, progress, compiling and printing. Nothing here knows any physics."""
