"""Cutting an R file down to its data, before rdata parses it.

rdata fails on the whole file if it meets an object that it does not know, as it does inside fitted models. Here
functions, environments, S4 objects and their like are replaced by NULL. The format is described in "R Internals",
section 1.8.
"""

import io
import re
import struct
from collections.abc import Iterator

_Reader = Iterator["_Reader"]

_SYMBOL, _PAIRLIST, _ENVIRONMENT, _TEXT = 1, 2, 4, 9
_BYTE_CODE, _POINTER, _WEAK_REFERENCE, _RAW = 21, 22, 23, 24
_ALTREP, _REPEATED_CALL, _FIRST_CALL, _NULL, _REFERENCE = 238, 243, 244, 254, 255
_LOGICAL, _WHOLE, _REAL, _COMPLEX = 10, 13, 14, 15
_NUMBER_SIZES = {_LOGICAL: 4, _WHOLE: 4, _REAL: 8, _COMPLEX: 16}
_ITEM_SIZES = _NUMBER_SIZES | dict.fromkeys((_TEXT, _RAW, 7, 8), 1)  # the last two name built-in functions
_VECTORS_OF_OBJECTS = (16, 19, 20)  # texts, lists and expressions
_NAMED_ENVIRONMENTS = (247, 248, 249)
# The parts besides attributes and a tag.
_N_PARTS = {
    **dict.fromkeys((_PAIRLIST, 3, 5, 6, 17), 2),  # also closures, promises, calls and dots
    **dict.fromkeys((25, 241, 242, 250, 251, 252, 253, _NULL), 0),  # S4 objects, and R's own unique objects
    _ALTREP: 3,
}
_OBJECTS_IN_COMPILED_CALL = {_PAIRLIST: 1, 6: 1, 239: 2, 240: 2}  # a tag, after any attributes
_DATA = {_SYMBOL, _PAIRLIST, _TEXT, _ALTREP, _REFERENCE, *_NUMBER_SIZES, *_VECTORS_OF_OBJECTS}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_INTEGER = struct.Struct(">i")
_NOTHING = _INTEGER.pack(_NULL)
_OPENING = re.compile(rb"(?:RD[XA](?P<workspace>[23])\r?\n)?(?P<format>[XA])\r?\n")
_MISSING_INTEGER, _MISSING_REAL = _INTEGER.pack(-(2**31)), bytes.fromhex("7ff00000000007a2")


def pruned_files(raw: bytes) -> Iterator[bytes]:
    """The .rds file, or a workspace for each object, in R's usual format. Its rare native format stays as it is."""
    if not (start := _OPENING.match(raw)):
        yield raw
        return
    stream = (_TextStream if start["format"] == b"A" else _Stream)(raw[start.end() :])
    versions = stream.items(_WHOLE, 3)
    header = (b"RDX%s\n" % start["workspace"] if start["workspace"] else b"") + b"X\n" + versions
    if _INTEGER.unpack_from(versions)[0] == 3:
        header += stream.counted(_TEXT)  # the encoding
    if not start["workspace"]:
        yield header + stream.pruned_object()
        return
    while (flags := stream.integer()) != _NULL:
        name, value = stream.pruned_object(), stream.pruned_object()
        yield header + _INTEGER.pack(flags) + name + (value if b"data.frame" in value else _NOTHING) + _NOTHING


class _Stream:
    """Objects nest deeper than Python can recurse, so a reader yields the readers of its parts in turn."""

    def __init__(self, content: bytes) -> None:
        self._file = io.BytesIO(content)
        self._referable: list[bytes] = []  # a symbol is written out wherever it recurs, so no reference is left
        self._kept: list[bytes] = []

    def items(self, kind: int, count: int) -> bytes:
        """The next values of a vector of this kind."""
        size = count * _ITEM_SIZES[kind]
        if len(part := self._file.read(size)) != size:
            raise ValueError("the file is cut short")
        return part

    def integer(self) -> int:
        return int(_INTEGER.unpack(self.items(_WHOLE, 1))[0])

    def counted(self, kind: int) -> bytes:
        count = self.integer()
        return _INTEGER.pack(count) + (self.items(kind, count) if count >= 0 else b"")  # a missing text has -1

    def pruned_object(self) -> bytes:
        self._kept, pending = [], [self._object(is_kept=True)]
        while pending:
            if (part := next(pending[-1], None)) is None:
                pending.pop()
            else:
                pending.append(part)
        return b"".join(self._kept)

    def _object(self, is_kept: bool = False) -> _Reader:
        flags = self.integer()
        kind, content = flags & 0xFF, _INTEGER.pack(flags)
        n_parts = 0 if kind == _REFERENCE else bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG)
        if kind == _REFERENCE:
            content = self._referable[((flags >> 8) or self.integer()) - 1]
        elif kind == _SYMBOL:
            content += self.items(_WHOLE, 1) + self.counted(_TEXT)
            self._referable.append(content)
        elif kind in _ITEM_SIZES:
            content += self.counted(kind)
        elif kind in _VECTORS_OF_OBJECTS:
            count = self.integer()
            content, n_parts = content + _INTEGER.pack(count), n_parts + count
        elif kind in _N_PARTS:
            n_parts += _N_PARTS[kind]
        else:
            yield self._special(kind)
        if is_kept:
            self._kept.append(content if kind in _DATA else _NOTHING)
        for _ in range(n_parts):
            yield self._object(is_kept and kind in _DATA)

    def _special(self, kind: int) -> _Reader:
        if kind == _BYTE_CODE:
            self.integer()
            yield self._byte_code()
            return
        self._referable.append(_NOTHING)
        if kind == _ENVIRONMENT:
            _, n_parts = self.integer(), 4
        elif kind in _NAMED_ENVIRONMENTS:
            _, n_parts = self.integer(), self.integer()
        elif kind in (_POINTER, _WEAK_REFERENCE):
            n_parts = 2 if kind == _POINTER else 0
        else:
            raise ValueError(f"an object has the unknown type {kind}")
        for _ in range(n_parts):
            yield self._object()

    def _byte_code(self) -> _Reader:
        yield self._object()
        for _ in range(self.integer()):
            yield self._constant()

    def _constant(self) -> _Reader:
        """Within byte code, calls have a layout of their own, in which one that recurs is written once."""
        if (kind := self.integer()) == _FIRST_CALL:
            _, kind = self.integer(), self.integer()
        if kind == _REPEATED_CALL:
            self.integer()
        elif kind in _OBJECTS_IN_COMPILED_CALL:
            for _ in range(_OBJECTS_IN_COMPILED_CALL[kind]):
                yield self._object()
            yield self._constant()
            yield self._constant()
        else:
            yield self._byte_code() if kind == _BYTE_CODE else self._object()


class _TextStream(_Stream):
    """R's `ascii=TRUE` format has a line for each number, byte or text. Its values are given in the usual format."""

    def items(self, kind: int, count: int) -> bytes:
        if kind in (_LOGICAL, _WHOLE):
            return b"".join(_MISSING_INTEGER if own == "NA" else _INTEGER.pack(int(own)) for own in self._lines(count))
        if kind in (_REAL, _COMPLEX):
            return b"".join(map(_real, self._lines(2 * count if kind == _COMPLEX else count)))
        if kind == _RAW:
            return bytes.fromhex("".join(self._lines(count)))
        # A text has C's escapes, with octal ones for each byte that is not plain ASCII. Python lacks only "\\?".
        escaped = re.sub(r"\\(.)", lambda found: "?" if found[1] == "?" else found[0], next(self._lines(1)))
        return escaped.encode("ascii").decode("unicode_escape").encode("latin-1")

    def _lines(self, count: int) -> Iterator[str]:
        for _ in range(count):
            if not (line := self._file.readline()).endswith(b"\n"):
                raise ValueError("the file is cut short")
            yield line.decode("ascii").strip()


def _real(text: str) -> bytes:
    """With `ascii=NA`, R writes numbers in hexadecimal."""
    return _MISSING_REAL if text == "NA" else struct.pack(">d", float.fromhex(text) if "x" in text else float(text))
