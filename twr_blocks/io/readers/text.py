"""The decoding of a file's bytes to text, in any ordinary encoding."""

import codecs
import gzip
import re

#: The largest size of a text file, after any gzip. Time and memory grow linearly up to here.
MAX_BYTES = 128 * 2**20
_SAMPLE_BYTES = 4096
_MARKS = {  # UTF-32's first, as its mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_BINARY = "binary data without a header, so without a shape; save it with numpy.save"


def read_text(path: str) -> str:
    """Return a file's text, with every line ending in a plain newline."""
    with open(path, "rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    with (gzip.open if is_packed else open)(path, "rb") as stream:
        start = stream.read(_SAMPLE_BYTES)
        encoding = _encoding(start)
        if _CONTROL.search(start.decode(encoding, "replace").rstrip("\x1a")):
            raise ValueError("packed binary data; unpack it first" if is_packed else _BINARY)
        data = start + stream.read(MAX_BYTES)
    if len(data) > MAX_BYTES:
        raise ValueError(f"more than {MAX_BYTES // 2**20} MiB of text; save it as .npy or HDF5")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
        # A legacy code page. They all spell numbers alike, so only a header could be misread.
        text = data.decode("cp1252", "replace")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    return re.sub(r"\r\r?\n?", "\n", text)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start[1::2].count(0) > len(start) / 4 and not start[0::2].count(0):
        return "utf-16-le"
    if start[0::2].count(0) > len(start) / 4 and not start[1::2].count(0):
        return "utf-16-be"
    return "utf-8"
