"""The frame that carries Sampled Values and GOOSE, and the raw socket that carries it."""

import socket
import struct

from open61850.ethernet import ETHERTYPE_VLAN, EthernetFrame, mac_to_str, parse_frame

from sim_sources.lab.errors import WireError

# Of the frame's first reserved word.
SIMULATED = 0x8000
# Linux's, which the socket module does not name.
_SOL_PACKET, _ADD_MEMBERSHIP, _PROMISCUOUS = 263, 1, 1


def decode_frame(data: bytes, kind: int) -> EthernetFrame | None:
    """Decode a frame, or return None if it is of another kind."""
    while int.from_bytes(data[12:14]) == ETHERTYPE_VLAN:
        data = data[:12] + data[16:]  # a mirror port may add a second tag
    if not (frame := parse_frame(data, (kind,))) and int.from_bytes(data[12:14]) == kind:
        raise WireError(f"the frame has {len(data)} bytes, which does not fit the length it states")
    return frame


def raw_socket(interface: str, receiving: int = 0) -> socket.socket:
    """It does not block, and hears the frames of the kind `receiving`."""
    if not hasattr(socket, "AF_PACKET"):
        raise WireError("raw Ethernet needs Linux")
    try:
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    except PermissionError as error:
        raise WireError(
            "raw Ethernet needs CAP_NET_RAW: run as root, or grant it with "
            "`setcap cap_net_raw+ep` on the Python program, or AmbientCapabilities in systemd"
        ) from error
    try:
        raw.bind((interface, receiving))
        if receiving:
            # Otherwise a card drops multicast, and Intel's drop VLANs, that nobody has asked for.
            request = struct.pack("iHH8s", socket.if_nametoindex(interface), _PROMISCUOUS, 0, b"")
            raw.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, request)
    except (OSError, ValueError) as error:
        raw.close()
        names = ", ".join(name for _, name in socket.if_nameindex())
        raise WireError(f"cannot open the interface {interface!r}; there are {names}") from error
    raw.setblocking(False)
    return raw


def own_address(raw: socket.socket) -> str:
    return mac_to_str(bytes(raw.getsockname()[4]).ljust(6, b"\0")[:6])
