"""Training reads windows at random, which takes a file in which any sample can be found."""

import hashlib
import re
from itertools import chain
from pathlib import Path

import soundfile

from scoreperf._audio_reader import id3_size, is_in_one_piece, read_blocks
from scoreperf._cache_folder import cache_folder, mark_used, remove_unused
from scoreperf._errors import ScoreperfError, first_line
from scoreperf._files import atomic_path, check_readable, native_name

_MOST_FLAC_CHANNELS = 8
_MP3_TRAILER_BYTES = 1024  # of tags
_HEAD_BYTES = 192
_MPEG_1 = re.compile(rb"\xff[\xfa\xfb]")
# The flags say that the counts of frames and of bytes follow.
_XING = re.compile(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f].{4}(.{4})", re.DOTALL)


def seekable(path: Path) -> Path:
    """The file itself if libsndfile can seek in all of it; else a decoded copy in the cache."""
    check_readable(path)
    try:
        if _is_seekable(path):
            return path
        status = path.stat()
    except OSError as error:
        raise ScoreperfError(f"{path}: cannot read: {first_line(error)}") from error
    identity = ascii((path.resolve(), status.st_size, status.st_mtime_ns))
    copy = cache_folder() / "audio" / f"{hashlib.sha256(identity.encode()).hexdigest()[:20]}.flac"
    if not copy.exists():
        remove_unused(copy.parent, ".flac")
        _decode(path, copy)
    mark_used(copy)
    return copy


def _is_seekable(path: Path) -> bool:
    with path.open("rb") as file:
        start = id3_size(file.read(10))
        file.seek(start)
        head = file.read(_HEAD_BYTES)
    if not head[:4].strip(b".").isalnum():
        # libsndfile believes an MP3's header, and guesses at the length where there is none.
        # In those of low rates it seeks badly.
        found = _XING.search(head) if _MPEG_1.match(head) else None
        n_bytes = path.stat().st_size - start
        if not found or abs(int.from_bytes(found[1]) - n_bytes) > _MP3_TRAILER_BYTES:
            return False
    if not is_in_one_piece(path):
        return False
    try:
        with soundfile.SoundFile(native_name(path)) as sound:
            sound.seek(max(sound.frames - 1, 0))
            return len(sound.read(1)) == 1
    except soundfile.SoundFileError:
        return False


def _decode(path: Path, copy: Path) -> None:
    blocks = read_blocks(path)
    first = next(blocks)
    n_channels = min(first.samples.shape[1], _MOST_FLAC_CHANNELS)
    try:
        with (
            atomic_path(copy) as scratch,
            soundfile.SoundFile(
                native_name(scratch), "w", first.rate_hz, n_channels, "PCM_24"
            ) as file,
        ):
            for block in chain([first], blocks):
                file.write(block.samples[:, :n_channels].clip(-1, 1))
    except (soundfile.SoundFileError, AssertionError) as error:
        cause = f"cannot write its decoded copy to {copy.parent}"
        raise ScoreperfError(f"{path}: {cause}; is the disk full?") from error
