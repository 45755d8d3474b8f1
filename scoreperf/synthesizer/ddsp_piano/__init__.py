"""DDSP-Piano: v1 and v2 as published, and v2 on a clock for each strike. Private."""
