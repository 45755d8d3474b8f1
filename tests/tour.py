"""The commands of an installed scoreperf, used from an empty folder as the docs use them.

    ENVIRONMENT/bin/python tests/tour.py [EveryInstall | Player]

It is written for unittest, so that the environment needs nothing more than a user's has.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import unittest
import urllib.request
from contextlib import chdir, contextmanager
from pathlib import Path

import soundfile

import scoreperf

CHECKOUT = Path(__file__).resolve().parents[1]
COMMAND = shutil.which("scoreperf", path=Path(sys.executable).parent)
MOST_MEGABYTES = 330
WALTZ = """X:1
T:Waltz
M:3/4
L:1/4
Q:1/4=150
K:C
V:1 name="Tune"
!p! e2 d | c2 G | A B c | G3 | e2 d | c2 G | A c B | c3 |]
V:2 name="Piano" clef=bass
C, G, G, | E, G, G, | F, A, A, | E, G, G, | C, G, G, | E, G, G, | F, A, G, | C,3 |]
"""


def run(line):
    return subprocess.run([COMMAND, *line.split()], capture_output=True, text=True, timeout=900)


def succeed(line):
    done = run(line)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def serving(line):
    """Yields a function that gets a path of the server's, or posts an object to it."""
    words = [COMMAND, *line.split(), "--no-browser"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()

            def fetch(path, **asked):
                body = json.dumps(asked).encode() if asked else None
                with opener.open(address + path, body, timeout=300) as response:
                    return response.read()

            yield fetch
        finally:
            server.terminate()
            server.communicate()
    assert server.returncode == 0


def setUpModule():
    assert Path(scoreperf.__file__).is_relative_to(sys.prefix), "this is not the installed package"
    folder = unittest.enterModuleContext(tempfile.TemporaryDirectory())
    unittest.enterModuleContext(chdir(folder))
    os.environ["SCOREPERF_CACHE"] = str(Path(folder, "cache"))
    shutil.copytree(CHECKOUT / "examples", "examples")
    Path("waltz.abc").write_text(WALTZ)
    succeed("perform waltz.abc --audio waltz.flac --midi waltz.mid")


class EveryInstall(unittest.TestCase):
    def test_every_model_is_bundled_and_the_engine_is_built(self):
        names = {path.stem for path in (CHECKOUT / "scoreperf/weights").glob("*.safetensors")}
        self.assertEqual({line.split()[0] for line in succeed("models").splitlines()}, names)
        self.assertIn("engine in C", succeed("--version"))

    def test_synthesize_repeats_what_perform_played(self):
        succeed("synthesize waltz.mid --audio again.flac")
        self.assertEqual(Path("again.flac").read_bytes(), Path("waltz.flac").read_bytes())

    def test_the_editor_serves_its_page_plays_and_engraves(self):
        with serving("edit waltz.abc --midi edited.mid") as fetch:
            for file in (CHECKOUT / "scoreperf/editor/page").iterdir():
                self.assertEqual(fetch(file.name), file.read_bytes(), file)
            self.assertTrue(any(fetch("sound", startS=1, lengthS=1)))
            self.assertIn(b"notehead", fetch("notation", key=""))


class Player(unittest.TestCase):
    def test_it_is_small(self):
        files = (path for path in Path(sys.prefix).rglob("*") if not path.is_symlink())
        megabytes = sum(path.stat().st_size for path in files if path.is_file()) / 1e6
        print(f"The environment takes {megabytes:.0f} MB.")
        self.assertLess(megabytes, MOST_MEGABYTES)
        self.assertIn("scoreperf-player", succeed("--version"))

    def test_the_tutorial(self):
        controls = "--duration 0:20 --timing 0.5 --style steady --pedal score --seed 2"
        succeed(f"perform examples/prelude.krn --renderer open {controls} --midi take.mid")
        succeed("synthesize take.mid --audio take.mp3 --loudness -18 --reverb 2")
        self.assertGreater(soundfile.info("take.mp3").duration, 20)
        self.assertIn("licence", succeed("models open"))

    def test_it_follows_a_recording_of_a_soloist(self):
        succeed("perform waltz.abc --tracks Tune --bpm 100 --expression 0 --audio pupil.mp3")
        succeed("perform waltz.abc --solo Tune --follow pupil.mp3 --midi led.mid --audio led.wav")
        last_s = scoreperf.read_performance("led.mid").notes.onset_s.max()
        self.assertAlmostEqual(last_s, 21 * 60 / 100, delta=0.2)

    def test_it_is_conducted_from_a_file_without_the_extra(self):
        taps = scoreperf.Notes.of([1 + 0.3 * beat for beat in range(24)], 0.05, 60)
        scoreperf.write_midi(scoreperf.Music(taps), "taps.mid")
        succeed("live waltz.abc --tap --beat 1/4 --replay taps.mid --midi t.mid --audio t.wav")
        last_s = scoreperf.read_performance("t.mid").notes.onset_s.max()
        self.assertAlmostEqual(last_s, 1 + 21 * 0.3, delta=0.1)

    def test_a_listening_test_of_midi_against_a_recording(self):
        succeed("perform waltz.abc --seed 1 --audio recorded/waltz.ogg")
        succeed("perform waltz.abc --midi played/")
        with serving("listen recorded played --out answers.csv") as fetch:
            trial = json.loads(fetch("trial", listener="me"))["trial"]
            self.assertEqual(fetch("sounds", trial=trial).count(b"WAVEfmt "), 2)
            fetch("answer", trial=trial, choice="a")
            self.assertTrue(json.loads(fetch("trial", listener="me"))["results"])

    def test_what_needs_more_says_what_to_install(self):
        needs = {
            "perform waltz.abc --like waltz.flac --midi no.mid": "pip install torch",
            "perform waltz.abc --plot no.png --midi no.mid": "pip install matplotlib",
            "perform waltz.abc --instrument guitar --audio no.wav": "pip install torch scipy",
            "synthesize waltz.mid --instrument piano-8k --audio no.wav": "pip install torch",
            "synthesize waltz.mid --device cuda --audio no.wav": "pip install torch",
            "edit waltz.abc --instrument guitar --no-browser": "pip install torch scipy",
            "live": "pip install sounddevice python-rtmidi",
            "evaluate --recordings examples": "pip install",
            "train piano --out no": 'pip install ".[train]"',
        }
        for line, remedy in needs.items():
            with self.subTest(line):
                done = run(line)
                self.assertEqual((done.returncode, done.stderr.count("\n")), (1, 1), done.stderr)
                self.assertIn(remedy, done.stderr)
        self.assertFalse(list(Path().glob("no*")))

    def test_so_does_python(self):
        names = {}
        exec("from scoreperf import *", names)
        with self.assertRaisesRegex(scoreperf.ScoreperfError, "pip install torch$"):
            names["hear_traits"]("waltz.flac")


if __name__ == "__main__":
    unittest.main()
