"""What the rest of a piano adds to its notes: free strings that resonate, and noises. Private."""
