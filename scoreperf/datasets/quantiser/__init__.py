"""Finds the chords, note values and beats that lie behind played notes."""
