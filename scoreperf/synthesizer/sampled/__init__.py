"""The neural sample-based piano. Private."""
