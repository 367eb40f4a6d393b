"""A maneuver service of your own. This one has ours make each plan, and prints it.

python examples/own_service.py tcp://127.0.0.1:7610
clusterflight sim examples/scenarios/ingress.yaml --connect tcp://127.0.0.1:7610
"""

import sys

import msgpack
import zmq

from ground import Client

socket = zmq.Context().socket(zmq.ROUTER)
socket.bind(sys.argv[1])
with Client() as planner:
    while True:
        caller, frame = socket.recv_multipart()
        request = msgpack.unpackb(frame)
        body = {"service": "maneuver"}  # all that a status needs
        if request["kind"] == "maneuver.plan":
            body = planner.request_body("maneuver.plan", request["body"])
            print(f"planned {body['total_dv_mps']:.3f} m/s", flush=True)
        reply = {"v": 1, "id": request["id"], "kind": request["kind"], "body": body}
        socket.send_multipart([caller, msgpack.packb(reply)])
