"""Stands in for a radio and The Things Stack, for the manual's first tutorial.

It reads the desk encoder's lines of a device and a packet, and prints the server's log as JSON
Lines. Every fifth packet is lost, every seventh arrives twice, and each device joins first.
"""

import base64
import json
import sys

joined = set()
for number, line in enumerate(sys.stdin, 1):
    device, packet = line.strip().split(",")
    ids = {"end_device_ids": {"device_id": device}}
    if device not in joined:
        joined.add(device)
        print(json.dumps(ids | {"join_accept": {}}))
    uplink = {"f_port": 1, "frm_payload": base64.b64encode(bytes.fromhex(packet)).decode()}
    arrivals = 0 if number % 5 == 0 else 1 + (number % 7 == 0)
    for _ in range(arrivals):
        print(json.dumps(ids | {"uplink_message": uplink}))
