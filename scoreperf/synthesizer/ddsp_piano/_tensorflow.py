"""Reading the float tensors of a TensorFlow checkpoint, without TensorFlow.

The index is an uncompressed LevelDB table whose values are protocol buffers; each says where in
the data file a tensor lies.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scoreperf._errors import ScoreperfError
from scoreperf._files import PathLike, check_readable

_DATA_SUFFIX = ".data-00000-of-00001"
_FOOTER_BYTES = 48
_MAGIC = struct.pack("<Q", 0xDB4775248B80FB57)
_MAX_INDEX_BYTES = 2**20
_MAX_BLOCKS = 256
_DTYPE = 1
_SHAPE = 2
_OFFSET = 4
_SIZE = 5
_FLOAT32 = 1


def checkpoint_files(checkpoint: PathLike) -> tuple[Path, Path]:
    """The index and data files, given either of them, their common name, or their folder."""
    path = Path(checkpoint)
    if path.is_dir():
        found = sorted(path.glob("*.index"))
        if len(found) != 1:
            raise ScoreperfError(f"{path}: holds {len(found)} .index files; name one checkpoint")
        path = found[0]
    name = str(path).removesuffix(".index").removesuffix(_DATA_SUFFIX)
    if path.is_file() and name == str(path):
        raise ScoreperfError(f"{path}: not a TensorFlow checkpoint")
    return check_readable(name + ".index"), check_readable(name + _DATA_SUFFIX)


def read_tensors(index: Path, data: Path) -> dict[str, NDArray[np.float32]]:
    tensors = {}
    try:
        if index.stat().st_size > _MAX_INDEX_BYTES:
            raise ValueError("too large")
        for key, value in _table(index.read_bytes()):
            fields = dict(_fields(value)) if key else {}
            if fields.get(_DTYPE) == _FLOAT32:
                sizes = (
                    dict(_fields(_bytes(d))).get(1, 0) for _, d in _fields(_bytes(fields[_SHAPE]))
                )
                offset = int(fields.get(_OFFSET, 0))
                size = int(fields.get(_SIZE, 0))
                if offset + size > data.stat().st_size:
                    raise ScoreperfError(f"{data}: is shorter than its index says")
                values = np.fromfile(data, "<f4", size // 4, offset=offset)
                tensors[key.decode()] = values.reshape([int(size) for size in sizes])
    except (LookupError, OverflowError, ValueError, struct.error) as error:
        raise ScoreperfError(f"{index}: not a TensorFlow checkpoint") from error
    return tensors


def _bytes(field: int | bytes) -> bytes:
    if isinstance(field, int):
        raise ValueError("a number where a message belongs")
    return field


def _varints(data: bytes, at: int, count: int) -> tuple[list[int], int]:
    values = []
    for _ in range(count):
        length = next((n for n in range(1, 11) if data[at + n - 1] < 0x80), 0)
        if not length:
            raise ValueError("an endless number")
        values.append(sum((byte & 0x7F) << 7 * i for i, byte in enumerate(data[at : at + length])))
        at += length
    return values, at


def _table(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    if not content.endswith(_MAGIC):
        raise ValueError("no table")
    (_, _, offset, size), _ = _varints(content[-_FOOTER_BYTES:], 0, 4)
    handles = [handle for _, handle in _block(content, offset, size)]
    for handle in handles[:_MAX_BLOCKS]:
        yield from _block(content, *_varints(handle, 0, 2)[0])


def _block(content: bytes, offset: int, size: int) -> Iterator[tuple[bytes, bytes]]:
    if content[offset + size]:
        raise ValueError("a compressed block")
    (n_restarts,) = struct.unpack_from("<I", content, offset + size - 4)
    at = offset
    key = b""
    while at < offset + size - 4 * (n_restarts + 1):
        (n_shared, n_new, n_value), at = _varints(content, at, 3)
        key = key[:n_shared] + content[at : at + n_new]
        yield key, content[at + n_new : at + n_new + n_value]
        at += n_new + n_value


def _fields(message: bytes) -> Iterator[tuple[int, int | bytes]]:
    at = 0
    while at < len(message):
        (tag,), at = _varints(message, at, 1)
        number, wire_type = divmod(tag, 8)
        if wire_type in (0, 2):
            (value,), at = _varints(message, at, 1)
            yield number, message[at : at + value] if wire_type else value
            at += value if wire_type else 0
        else:
            at += {1: 8, 5: 4}[wire_type]
