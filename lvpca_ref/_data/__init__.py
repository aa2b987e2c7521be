"""Curves, their design table and their grids."""
