"""Where the pedals are held, and how the feet move."""
