"""Between representations: frames, piano rolls and tokens."""
