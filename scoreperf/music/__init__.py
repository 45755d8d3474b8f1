"""Notes, pedals and tempo, read from and written to files. Imports no other part."""
