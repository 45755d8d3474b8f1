"""Styles, traits, the choice that `auto` makes, and the base tempo."""
