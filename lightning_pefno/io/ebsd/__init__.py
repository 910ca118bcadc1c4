"""Orientation scans by electron backscatter diffraction (EBSD), in each maker's format.

orix 0.15 reads some of these, and the tests compare with it. These readers stay because it takes
2.5 s to import and read a scan of 200 points, against 0.8 s for all of `read_problem`. It also
spreads a hexagonal grid over twice its voxels, and fails on EDAX's point-group codes.
"""
