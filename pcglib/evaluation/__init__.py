"""The studies of our own segmenter and murmur analysis, in the notebook `6_comparison`."""
