"""Runs an algorithm: a loop over iterations, `vmap` over trials, blocks over cores and devices."""
