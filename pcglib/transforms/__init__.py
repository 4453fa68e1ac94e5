"""Decompositions and time-frequency transforms: arrays in, no files."""
