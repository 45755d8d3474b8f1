"""Corpora in their real layouts, and plain folders. Private."""
