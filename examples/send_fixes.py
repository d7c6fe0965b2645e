"""Send each line `x y z std` of standard input as a position fix: python send_fixes.py [ENDPOINT]

The endpoint is the service's `position_endpoint`. Positions are metres east, north and up.
"""

import sys
import time

import msgpack
import zmq

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:9873"
# A plain PUB drops what it sends before the service has subscribed. An XPUB can wait for that.
with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
    socket.linger = 1000
    socket.connect(endpoint)
    if not socket.poll(10_000):
        sys.exit(f"no service takes fixes at {endpoint}: set position_endpoint under [aiding]")
    for line in filter(str.strip, sys.stdin):
        try:
            x, y, z, std = map(float, line.replace(",", " ").split())
        except ValueError:
            print(f"skipped {line.strip()!r}: a fix is x y z std", file=sys.stderr)
            continue
        # Stamp a fix with the time of its measurement, if you know it: it may be half a second old.
        fix = {"timestamp": time.time(), "position": [x, y, z], "std": std}
        socket.send_multipart([b"position", msgpack.packb(fix)])
