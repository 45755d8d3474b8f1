"""How soon the editor sounds an edit, and its frame times, in headless Chromium.

    python benchmarks/editor.py PERFORMANCE.mid [--notes 10000] [-- FLAGS FOR scoreperf edit]

The performance is repeated or cut to that many notes. An edit's latency runs from the release of
the mouse to the moment for which its first audio is scheduled, plus the output latency that the
browser reports. It needs the `dev` extra and Chromium, as the tests do.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from speed import lasting

from scoreperf import read_performance, write_midi

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import Editor, Server, chromium

N_EDITS, N_FRAMES = 20, 120

# A window counts only if it was asked for after the server had the edit.
WATCH = """() => {
    addEventListener("pointerup", (event) => { window.releasedMs = event.timeStamp }, true);
    store.addEventListener("stored", () => { window.heard.length = 0 });
}"""
FRAMES = """(async () => {
    const roll = document.getElementById("roll"), timesMs = [];
    for (let frame = 0; frame <= %d; frame++) {
        roll.dispatchEvent(new WheelEvent("wheel", {clientX: 600, clientY: 300, ...%s}));
        timesMs.push(await new Promise(requestAnimationFrame));
    }
    return timesMs;
})()"""


def edit_latencies_ms(editor, playing):
    """Draws velocities just ahead of the cursor, at places all through the piece."""
    latencies_ms = []
    for index, start_q in enumerate(np.linspace(0.03, 0.93, N_EDITS) * editor.ask("view.endQ")):
        editor.ask(f"view.show({start_q}, {start_q} + 32)")
        editor.page.mouse.click(*editor.at("ruler", start_q + 1))
        editor.press("Escape", *["Space"] * playing)
        revision = editor.ask("store.revision")
        editor.page.wait_for_timeout(900 + 53 * index)  # so that some meet a window being made
        height = f"surface.y({125 if playing else 3})"
        editor.drag(*(editor.at("velocity", start_q + q, height) for q in (3, 15)))
        assert editor.ask("store.revision") == revision + 1, "the stroke met no note"
        editor.wait_for("heard.length")
        latencies_ms.append(editor.ask("heard[0].atMs - releasedMs"))
        editor.press(*["Space"] * playing)
    return latencies_ms


def show(name, times_ms):
    median, most = np.percentile(times_ms, [50, 95])
    print(f"{name:36}median {median:4.0f} ms   95% {most:4.0f} ms   worst {max(times_ms):4.0f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("performance")
    parser.add_argument("--notes", type=int, default=10_000)
    parser.add_argument("flags", nargs="*")
    args = parser.parse_intermixed_args()
    music = read_performance(args.performance)
    music = lasting(music, music.duration_s * args.notes / len(music.notes))
    print(f"{len(music.notes)} notes, {music.duration_s:.0f} s")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        write_midi(music, path := Path(folder, "in.mid"))
        with Server("edit", path, "--as", "performance", *args.flags) as server:
            context = browser.new_context(viewport={"width": 1440, "height": 900})
            editor = Editor(context, server.address)
            editor.ask(f"({WATCH})()")
            zoom = "{ctrlKey: true, deltaY: frame % 60 < 30 ? -45 : 45}"
            for name, span_q, wheel in (
                ("frames, zooming from all notes", "view.endQ", zoom),
                ("frames, scrolling nearly all notes", "0.9 * view.endQ", "{deltaX: 1}"),
                ("frames, scrolling 32 quarters", "32", "{deltaX: 40}"),
            ):
                editor.ask(f"view.show(0, {span_q})")
                show(name, np.diff(editor.ask(FRAMES % (N_FRAMES, wheel))))
            show("edit to sound, while playing", edit_latencies_ms(editor, playing=True))
            show("edit to sound, while stopped", edit_latencies_ms(editor, playing=False))


if __name__ == "__main__":
    main()
