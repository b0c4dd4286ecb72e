"""Decoding text as people and recorders save it."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY = "cp1252"


def text_encoding(data: bytes) -> str:
    """What is not Unicode is taken for Windows-1252."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    # UTF-16 with no mark shows in the zero half of each plain letter.
    head = data[:64]
    if head.count(0) * 3 > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


def decode_text(data: bytes) -> str:
    """The text with plain line ends."""
    text = data.decode(text_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\x00")
