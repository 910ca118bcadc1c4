"""The errors of the grid and of the time steps, and how to lessen them. All is plain NumPy."""
