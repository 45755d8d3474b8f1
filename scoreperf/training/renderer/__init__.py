"""Recipes for the renderer on symbolic data. Private."""
