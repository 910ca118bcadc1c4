"""The material, load and result files of DAMASK."""
