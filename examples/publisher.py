"""Send one second of a 60 Hz terminal: python publisher.py HOST PORT LINE TERMINAL"""

import socket
import struct
import sys
import time

import numpy as np
import paho.mqtt.client as mqtt

host, port, line, terminal = sys.argv[1:]
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.connect(host, int(port))
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
rate, size, start = 1_200_000, 1200, time.time_ns()
for index in range(0, rate, size):
    wave = np.cos(2 * np.pi * (60 * (index + np.arange(size)) / rate - np.c_[0:3] / 3))
    samples = np.vstack([188e3 * wave, 400 * wave]).astype("<f4")  # VA VB VC IA IB IC
    first_ns, last = start + index * 10**9 // rate, index + size == rate
    time.sleep(max(0, first_ns + 10**6 - time.time_ns()) / 1e9)
    head = struct.pack("<3s5BIIQqdq", b"TWB", 1, 2, 0, last, 6, size, 0, index, first_ns, rate, 0)
    client.publish(f"ied/{line}/terminal/{terminal}/samples", head + bytes(24) + samples.tobytes())
    client.loop(timeout=0)
client.disconnect()
