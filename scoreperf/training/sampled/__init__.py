"""The recipe for the sample-based piano. Private."""
