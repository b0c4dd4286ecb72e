"""Implements as much of ASN.1's basic encoding as Sampled Values and GOOSE use."""


class WireError(ValueError):
    """A packet, a frame or a capture cannot be used. The message names the cause."""


def element(tag: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    if len(body) < 128:
        return bytes((tag, len(body))) + body
    size = len(body).to_bytes((len(body).bit_length() + 7) // 8)
    return bytes((tag, 128 + len(size))) + size + body


def integer(tag: int, value: int) -> bytes:
    """Encode an integer in the fewest bytes of two's complement."""
    size = (value + (value < 0)).bit_length() // 8 + 1
    return element(tag, value.to_bytes(size, signed=True))


def elements(data: bytes) -> list[tuple[int, bytes]]:
    found, at = [], 0
    while at < len(data):
        if at + 2 > len(data):
            raise WireError("an element is cut short")
        tag, size, at = data[at], data[at + 1], at + 2
        if size >= 128:
            if not 0 < (digits := size - 128) <= 4:
                raise WireError(f"element {tag:#x} has no definite length")
            size, at = int.from_bytes(data[at : at + digits]), at + digits
        if at + size > len(data):
            raise WireError(f"element {tag:#x} is cut short")
        found.append((tag, data[at : at + size]))
        at += size
    return found


def fields(data: bytes, what: str, *needed: int) -> dict[int, bytes]:
    found = dict(elements(data))
    for tag in needed:
        if tag not in found:
            raise WireError(f"{what} lacks its element {tag:#x}")
    return found
