"""Dressing each polaron with one and two bosons."""
