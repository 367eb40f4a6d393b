"""A whole client, with only pyzmq and msgpack: python minimal_client.py [ADDRESS]"""

import sys

import msgpack
import zmq

state = {"cartesian": {"position_m": [7e6, 0, 0], "velocity_mps": [0, 7546, 0]}}
body = {"epoch": "2024-03-01T00:00:00Z", "times_s": [600], "modules": [{"name": "a", "state": state}]}

with zmq.Context() as context, context.socket(zmq.REQ) as socket:
    socket.linger = 0
    socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:7510")
    socket.send(msgpack.packb({"v": 1, "id": "1", "kind": "maneuver.propagate", "body": body}))
    if not socket.poll(12_000):  # a little over the default time limit
        sys.exit("no service answered")
    reply = msgpack.unpackb(socket.recv())
if "error" in reply:
    sys.exit(reply["error"]["message"])
print(reply["body"]["modules"][0]["states"][0]["position_m"])
