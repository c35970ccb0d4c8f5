"""The default solver: the best dispatch, with a proof of how close to the optimum it is."""
