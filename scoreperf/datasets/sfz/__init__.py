"""Sample libraries in the SFZ format, as single notes. Private."""
