"""Take the README's picture of the editor, by using it in headless Chromium.

    python tools/editor_picture.py [docs/editor.png]

It needs the `dev` extra and Chromium, as the tests do.
"""

import argparse
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from browsing import Editor, Server, chromium  # noqa: E402

SCORE = ROOT / "examples" / "prelude.krn"
WINDOW = {"width": 1440, "height": 900}


def select_bars(editor: Editor, first: int, last: int) -> None:
    editor.press("Escape")
    for label, number in (("First bar", first), ("Last bar", last)):
        editor.page.get_by_label(label).fill(str(number))
        editor.press("Enter")


def direct(editor: Editor) -> None:
    """Give some directions and ask for two takes, so that each part of the page has a use."""
    select_bars(editor, 22, 23)
    editor.click("Slow down")
    select_bars(editor, 24, 27)
    editor.click("Crescendo")
    select_bars(editor, 22, 27)
    editor.press("f")
    select_bars(editor, 23, 24)
    editor.click("New take")
    editor.click("New take")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path, nargs="?", default=ROOT / "docs" / "editor.png")
    picture = parser.parse_args().picture
    with (
        tempfile.TemporaryDirectory() as folder,
        Server("edit", SCORE, "--midi", Path(folder, "edited.mid")) as server,
        chromium() as browser,
    ):
        editor = Editor(browser.new_context(viewport=WINDOW), server.address)
        editor.page.locator(".notehead").first.wait_for()
        direct(editor)
        editor.page.mouse.move(0, 0)
        editor.page.screenshot(path=picture, animations="disabled")
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
