"""Reading and writing cases, dispatches and profiles. Nothing here needs JAX."""
