"""Sweeps, their store, Dask, statistics and the papers' experiments."""
