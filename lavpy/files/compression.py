"""Unpacking gzip, bzip2, xz and zip files, up to a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from lavpy.errors import DataError, listing
from lavpy.files.libraries import reading_as

# Data seldom shrink to a hundredth, but a small file of repeated bytes can unpack to more than memory holds.
_ALWAYS_ALLOWED, _LARGEST_RATIO = 100_000_000, 100
_MOST_LAYERS = 2
_CHUNK = 2**20
_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.I)
_WORKBOOK_PARTS = {"[Content_Types].xml", "META-INF/manifest.xml"}


def unpack(name: str, raw: bytes) -> tuple[str, bytes]:
    """The name and bytes of the file inside, or of the file itself if it is not compressed or is a workbook."""
    limit = max(_ALWAYS_ALLOWED, _LARGEST_RATIO * len(raw))
    for _ in range(_MOST_LAYERS + 1):
        with reading_as("a compressed file or workbook"):
            inner = _from_zip(raw, limit) if raw.startswith(_ZIP) else _from_stream(name, raw, limit)
        if inner is None:
            if raw[257:263] in (b"ustar\0", b"ustar ") and b"\0" in raw[:257]:
                raise DataError("It is a tar archive. Unpack it first.")
            return name, raw
        name, raw = inner
    raise DataError("It is compressed several times over. Unpack it first.")


def _from_stream(name: str, raw: bytes, limit: int) -> tuple[str, bytes] | None:
    for signature, open_stream in _STREAMS.items():
        if re.match(signature, raw):
            with open_stream(io.BytesIO(raw)) as stream:
                return _SUFFIX.sub("", name), _read_up_to(stream, limit)
    return None


def _from_zip(raw: bytes, limit: int) -> tuple[str, bytes] | None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), limit)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return None
        members = [member for member in archive.infolist() if not member.is_dir() and not _is_hidden(member.filename)]
        if len(members) != 1:
            held = f"several files ({listing(member.filename for member in members)})" if members else "no file"
            raise DataError(f"The archive holds {held}. Unpack it and give the path of the data.")
        # zipfile unpacks the other methods in steps of unbounded size.
        if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise DataError("The archive uses a method other than zip's usual Deflate. Unpack it first.")
        with archive.open(members[0]) as stream:
            return members[0].filename, _read_up_to(stream, limit)


def _is_hidden(name: str) -> bool:
    """macOS adds files of its own to an archive."""
    return name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith(".")


def _read_up_to(stream: Any, limit: int) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        _check_size(content.tell(), limit)
    return content.getvalue()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise DataError(
            f"It unpacks to more than {limit / 1e6:.0f} MB, over {_LARGEST_RATIO} times its size. If you trust it, "
            "unpack it yourself or save the data without compression."
        )
