"""The earlier cross-modal recipe, of traits and an adapter, for the runs that began with it."""
