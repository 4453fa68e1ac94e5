"""Tele-auscultation, after Jusak 2021: a node, a store and a doctor's view. See `docs/tele.md`.

This is the optional extra `tele`. Nothing else in the library imports it.
"""
