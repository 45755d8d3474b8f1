"""The recipe for the guitar. Private."""
