"""The least that any Python service could do: pass each packet from a serial port to a ZeroMQ socket."""

import sys

import serial
import zmq


def relay(port: str, endpoint: str, packet_bytes: int) -> None:
    socket: zmq.Socket[bytes] = zmq.Context().socket(zmq.PUB)
    socket.bind(endpoint)
    with serial.Serial(port) as line:
        while True:
            socket.send_multipart([b"pose", line.read(packet_bytes)])


if __name__ == "__main__":
    relay(sys.argv[1], sys.argv[2], int(sys.argv[3]))
