"""Gather several vehicles on one endpoint: python fleet_proxy.py ENDPOINT NAME=ENDPOINT...

    python fleet_proxy.py tcp://127.0.0.1:9890 rover=tcp://rover.local:9872 boat=tcp://boat.local:9872

Each topic gains its vehicle's name: subscribe to `rover/pose`, or to `rover/` for all of the rover's.
`zmq.proxy` alone would mix the vehicles, since their messages do not say whose they are.
"""

import sys

import zmq

vehicles = dict(word.split("=", 1) for word in sys.argv[2:] if "=" in word)
if not vehicles or len(vehicles) != len(sys.argv) - 2:
    sys.exit(__doc__)

context, poller, prefixes = zmq.Context(), zmq.Poller(), {}
fleet = context.socket(zmq.PUB)
fleet.bind(sys.argv[1])
for name, endpoint in vehicles.items():
    vehicle = context.socket(zmq.SUB)
    vehicle.heartbeat_ivl = 2000  # Notices a vehicle that lost its power, and connects again.
    vehicle.connect(endpoint)
    vehicle.subscribe("")
    poller.register(vehicle, zmq.POLLIN)
    prefixes[vehicle] = f"{name}/".encode()

while True:
    for vehicle, _ in poller.poll():
        topic, *body = vehicle.recv_multipart()
        fleet.send_multipart([prefixes[vehicle] + topic, *body])
