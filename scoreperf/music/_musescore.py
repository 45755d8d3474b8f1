"""MuseScore's own files, exported as MusicXML by the user's MuseScore."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from scoreperf._errors import first_line
from scoreperf.music._limits import MAX_CONVERSION_S, MAX_NOTATION_BYTES, Unreadable

_VARIABLE = "SCOREPERF_MUSESCORE"
# Newest first, since none opens the files of a later version.
_COMMANDS = (
    "mscore4portable", "MuseScore4", "musescore4", "mscore4", "mscore", "musescore", "MuseScore3",
    "musescore3", "mscore3", "mscore-portable",
)  # fmt: skip
_BY_HAND = "export it as MusicXML (File > Export)"


def find_musescore() -> list[str]:
    """The programs to try, in order."""
    if named := os.environ.get(_VARIABLE, "").strip('"'):
        path = Path(named).expanduser()
        path = path / "Contents/MacOS/mscore" if path.suffix == ".app" else path
        if not (found := shutil.which(path)):
            raise Unreadable(f"a MuseScore file, but {_VARIABLE} names no program: {named}")
        return [found]
    candidates = map(shutil.which, (*_COMMANDS, *map(str, _installed())))
    return list({os.path.realpath(path): path for path in candidates if path}.values())


def _installed() -> list[Path]:
    """In the usual places of Windows and macOS, where it is not on PATH."""
    if sys.platform == "win32":
        names = ("ProgramW6432", "ProgramFiles", "ProgramFiles(x86)")
        folders = [Path(os.environ[name]) for name in names if name in os.environ]
        pattern = "MuseScore*/bin/MuseScore*.exe"
    elif sys.platform == "darwin":
        folders = [Path("/Applications"), Path.home() / "Applications"]
        pattern = "MuseScore*.app/Contents/MacOS/mscore"
    else:
        folders = [Path.home() / "Applications"]
        pattern = "MuseScore*.AppImage"
    found = (path for folder in folders for path in folder.glob(pattern))
    return sorted((path for path in found if "crash" not in path.name.lower()), reverse=True)


def export_musicxml(content: bytes, mscx: bytes) -> bytes:
    """Of a `.mscz` or `.mscx` file's content; `mscx` is the score in it."""
    programs = find_musescore()
    if not programs:
        raise Unreadable(
            f"a MuseScore file, and MuseScore was not found; {_BY_HAND}, "
            f"or set {_VARIABLE} to the program"
        )
    # A copy with a plain name keeps the original safe, and its name from passing for an option.
    with tempfile.TemporaryDirectory(prefix="scoreperf-", ignore_cleanup_errors=True) as folder:
        source = Path(folder, "score.mscz" if content.startswith(b"PK") else "score.mscx")
        target = Path(folder, "score.musicxml")
        source.write_bytes(content)
        for program in programs:
            _run([program, "-o", str(target), str(source)])
            # Its exit status says little: some versions crash after a good export.
            with suppress(FileNotFoundError), target.open("rb") as file:
                exported = file.read(MAX_NOTATION_BYTES + 1)
                if len(exported) > MAX_NOTATION_BYTES or b"</score-partwise>" in exported[-100:]:
                    return exported
    version = re.search(rb'<museScore version="(\d+)', mscx[:1000])
    kind = f"MuseScore {version[1].decode()}" if version else "MuseScore"
    raise Unreadable(
        f"a {kind} file that {programs[0]} could not convert; if that is an older MuseScore, "
        f"set {_VARIABLE} to a newer one, or else {_BY_HAND}"
    )


def _run(command: list[str]) -> None:
    environment = dict(os.environ)
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        environment["QT_QPA_PLATFORM"] = environment["MU_QT_QPA_PLATFORM"] = "offscreen"
    quiet = subprocess.DEVNULL
    try:
        process = subprocess.Popen(
            command,
            stdin=quiet,
            stdout=quiet,
            stderr=quiet,
            env=environment,
            start_new_session=True,
        )
    except OSError as error:
        cause = f"{command[0]} does not start ({first_line(error)})"
        raise Unreadable(f"a MuseScore file, but {cause}; {_BY_HAND}") from error
    try:
        process.wait(MAX_CONVERSION_S)
    except subprocess.TimeoutExpired as error:
        cause = f"{command[0]} did not convert in {MAX_CONVERSION_S:g} s"
        raise Unreadable(f"a MuseScore file that {cause}; {_BY_HAND}") from error
    finally:
        if process.poll() is None:
            if hasattr(os, "killpg"):  # the command may be a script that starts the program
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
