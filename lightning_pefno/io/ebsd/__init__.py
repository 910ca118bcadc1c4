"""Orientation scans by electron backscatter diffraction (EBSD), in each maker's format."""
