"""Sweeps and stress tests, the cache and the parallel map. Each experiment returns an xarray.Dataset."""
