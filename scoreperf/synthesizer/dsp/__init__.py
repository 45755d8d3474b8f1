"""Signal blocks that the instruments share. Private."""
