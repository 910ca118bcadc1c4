"""Tables of elastic constants, and how each finds its voxels."""
