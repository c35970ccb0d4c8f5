"""One file per algorithm: its parameters, its state, and a pure `init` and `step`."""
