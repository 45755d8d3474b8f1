"""Expression and sound metrics. Private."""
