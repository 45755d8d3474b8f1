"""Walking a folder that a user names."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path

from scoreperf._errors import first_line, warn


def walk_files(root: Path) -> Iterator[Path]:
    """The files at any depth, through links too. Each folder counts once, whatever leads to it."""
    folders = deque([root] if root.is_dir() else [])
    seen = set()
    while folders:
        folder = folders.popleft()
        if (real := folder.resolve()) in seen:
            continue
        seen.add(real)
        try:
            children = sorted(folder.iterdir())
        except OSError as error:
            warn(f"skipped {folder}: {first_line(error)}")
            continue
        for path in children:
            if not path.is_dir():
                yield path
            elif not path.is_symlink():
                folders.appendleft(path)
            # A link upwards would bring in all that lies beside the root.
            elif path.resolve() not in (*real.parents, *root.resolve().parents):
                folders.append(path)  # last, so that a folder within `root` keeps its own name
