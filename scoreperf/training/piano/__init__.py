"""Recipes for DDSP-Piano. Private."""
