"""DDSP guitar from string-wise MIDI. Private."""
