"""The sines-transient-noise piano. Private."""
