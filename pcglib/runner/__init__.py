"""Run the notebooks, and keep what they write.

A notebook uses `report`, `appendix` and `opening`. The commands are `reproduce` and `verify`. `pcglib.book` reads
the results through `store`, `committed_run` and `claims_table`, and only `reproduce` imports it in turn.
"""
