"""Grids, rotations, lattices, elastic constants and load histories. All of it is plain NumPy."""
