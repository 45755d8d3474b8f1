"""Recipes for the sines-transient-noise piano. Private."""
