"""The recipe that teaches the renderer from audio. Private."""
