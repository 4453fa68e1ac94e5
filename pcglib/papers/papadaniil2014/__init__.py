"""Papadaniil 2014."""
