"""Performance to audio: shared signal blocks, and a folder for each instrument model."""
