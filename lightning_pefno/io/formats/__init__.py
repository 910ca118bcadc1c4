"""Grids, images and arrays in, and fields out."""
