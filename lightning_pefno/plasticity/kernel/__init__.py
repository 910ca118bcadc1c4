"""The solver's CPU kernel, which numba compiles."""
