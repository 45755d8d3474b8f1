"""Playing the piano, conducting the pianist and being accompanied, in real time.

`scoreperf live` is its face; nothing here is public.
"""

__all__: list[str] = []
