"""From a text file's bytes to its characters."""

import codecs
import re

from lavpy.errors import DataError, OptionError, warn

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise OptionError(f"encoding={encoding!r} is unknown. Try a name such as 'utf-8' or 'cp1252'.") from None


def decode(raw: bytes, encoding: str | None) -> str:
    """The text, with every line ending as a line feed."""
    known = encoding or _evident_encoding(raw)
    failure = None
    try:
        text = raw.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = raw[: error.start].decode(known, "replace").count("\n") + 1
            raise DataError(f"Line {line} is not valid {known}. Give the file's encoding with encoding=.") from None
        text, failure = _with_code_page(raw), error.start
    _refuse_binary(text)
    if failure is not None:
        _warn_of_code_page(raw, failure)
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text) if "\n" in text else text.replace("\r", "\n")
    # DOS programs end a file with Ctrl-Z, and joining files leaves byte-order marks inside.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _with_code_page(raw: bytes) -> str:
    """Read the bytes that are not UTF-8 as Western European, since files are often joined from both kinds."""

    def legacy(stray: re.Match[str]) -> str:
        # Five bytes have no meaning in the code page. They stay distinct, so that no two labels merge.
        return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "backslashreplace")

    return re.sub("[\udc80-\udcff]+", legacy, raw.decode("utf-8", "surrogateescape"))


def _refuse_binary(text: str) -> None:
    if len(_CONTROL.findall(text, 0, 4096)) > min(len(text), 4096) / 50:
        raise DataError("It is neither a text file nor a workbook or an SPSS, SAS, Stata, Parquet or R file.")
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise DataError(f"Line {line} holds a zero byte, so the file is damaged or not text. Export the data again.")


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    even, odd = raw[:2000:2], raw[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _warn_of_code_page(raw: bytes, position: int) -> None:
    lines = raw[: position + 1].splitlines()
    before = re.split(rb'[,;\t|"]', lines[-1])[-1][-30:]
    after = re.split(rb'[,;\t|"\r\n]', raw[position + 1 : position + 30])[0]
    warn(
        f"The file is not UTF-8 and does not say which code page it uses. It was read as Western European, so "
        f"line {len(lines)} has {(before + after).decode('cp1252', 'backslashreplace')!r}. Confirm this with "
        "encoding='cp1252', or give another, such as encoding='cp1250'."
    )
