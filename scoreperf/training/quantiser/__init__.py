"""Training the quantiser, which makes scores of performances."""
