"""How soon the editor sounds an edit or follows a saved score, in headless Chromium.

    python benchmarks/editor.py PERFORMANCE.mid [--notes 10000] [-- FLAGS FOR scoreperf edit]
    python benchmarks/editor.py SCORE.musicxml
    python benchmarks/editor.py SCORE.mid --start --notes 250000

MIDI is repeated or cut to that many notes, and hurried if it would be too long to open.
An edit's latency runs from the release of the mouse to the moment for which its first audio is
scheduled, plus the output latency that the browser reports.
A copy of a MusicXML score is saved with a bar more each time. --start gives the time and memory
until the server answers. It needs the `dev` extra and Chromium, as the tests do.
"""

import argparse
import copy
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from lxml import etree
from speed import lasting

from scoreperf import TempoMap, read_performance, write_midi

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browsing import Editor, Server, chromium

N_EDITS = 20
N_FRAMES = 120
N_SAVES = 10
LONGEST_S = 20_000  # under the limit on a piece's length

# An edit cancels the windows that were asked for before it.
WATCH = """() => {
    addEventListener("pointerup", (event) => { window.releasedMs = event.timeStamp }, true);
    store.addEventListener("edited", () => { window.heard.length = 0 });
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
        editor.page.wait_for_timeout(700 + 37 * index)  # so that some meet a window being made
        height = f"surface.y({125 if playing else 15})"
        editor.drag(*(editor.at("velocity", start_q + q, f"{height} + {q} / 3") for q in (3, 15)))
        assert editor.ask("store.revision") == revision + 1, "the stroke met no note"
        editor.wait_for("heard.length")
        latencies_ms.append(editor.ask("heard[0].atMs - releasedMs"))
        editor.press(*["Space"] * playing)
    return latencies_ms


def show(name, times_ms):
    median, most = np.percentile(times_ms, [50, 95])
    print(
        f"{name:36}median {median:4.0f} ms   95% {most:4.0f} ms   worst {max(times_ms):4.0f} ms",
        flush=True,
    )


def opened(browser, server):
    return Editor(browser.new_context(viewport={"width": 1440, "height": 900}), server.address)


def time_editing(path, flags):
    with chromium() as browser, Server("edit", path, "--as", "performance", *flags) as server:
        editor = opened(browser, server)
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
        audio = "transport.player.audio"
        output_s = editor.ask(f"{audio}.baseLatency + {audio}.outputLatency")
        print(f"of which the browser's output takes {1000 * output_s:.0f} ms")


def time_following(score, path, flags):
    tree = etree.parse(score)
    tree.write(path)
    heard_ms = []
    engraved_ms = []
    with chromium() as browser, Server("edit", path, *flags) as server:
        editor = opened(browser, server)
        editor.page.locator(".notehead").first.wait_for()
        editor.press("Control+a", "Shift+ArrowUp", "Escape")
        print(f"{editor.ask('store.take.notes.length')} notes")
        for share in np.linspace(0.1, 0.9, N_SAVES):
            for part in tree.iterfind("part"):
                bars = part.findall("measure")
                bars[int(share * len(bars))].addnext(copy.deepcopy(bars[2]))
            editor.page.wait_for_timeout(2000)
            editor.ask("heard.length = 0")
            with editor.page.expect_response("**/notation"):
                started_s = time.perf_counter()
                tree.write(path)
                editor.wait_for("heard.length")
                heard_ms.append(1000 * (time.perf_counter() - started_s))
            engraved_ms.append(1000 * (time.perf_counter() - started_s))
    show("save to sound", heard_ms)
    show("save to notation", engraved_ms)


def time_starting(path, flags):
    started_s = time.perf_counter()
    with Server("edit", path, "--as", "score", *flags) as server:
        server.json("state")
        length_s = time.perf_counter() - started_s
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"started in {length_s:.1f} s and {peak_mb:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--notes", type=int, default=10_000)
    parser.add_argument("--start", action="store_true")
    parser.add_argument("flags", nargs="*")
    args = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, args.file.name)
        if path.suffix in (".xml", ".musicxml"):
            return time_following(args.file, path, args.flags)
        music = read_performance(args.file)
        music = lasting(music, music.duration_s * args.notes / len(music.notes))
        if (faster := music.duration_s / LONGEST_S) > 1:
            music = music.with_tempo(TempoMap.constant(120 * faster))
        print(f"{len(music.notes)} notes, {music.duration_s:.0f} s")
        write_midi(music, path)
        return (time_starting if args.start else time_editing)(path, args.flags)


if __name__ == "__main__":
    main()
