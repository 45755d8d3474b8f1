"""The `chord-lstm` architecture, kept so that its model files play as they always have."""
