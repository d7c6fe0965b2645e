"""Print each pose, with only pyzmq and msgpack: python subscriber.py [ENDPOINT]"""

import sys

import msgpack
import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:9872")
socket.subscribe("pose")
while True:
    pose = msgpack.unpackb(socket.recv_multipart()[1])
    print(pose["seq"], *pose["position"], *pose["flags"], flush=True)
