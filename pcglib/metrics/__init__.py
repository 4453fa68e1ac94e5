"""Scores of segmentations and reconstructions, and their uncertainty."""
