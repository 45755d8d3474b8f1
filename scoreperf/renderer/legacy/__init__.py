"""The earlier architectures, `chord-lstm` and the thesis's. Nothing new depends on them."""
