"""The engine that plays `grand`, `upright`, `stn` and their kin from tables, without torch.

A model's weights are baked into `Tables`. `TablePiano` reads a performance's strikes from them,
a block at a time, through the hot loops in `_loops`. Private.
"""
