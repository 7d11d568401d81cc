"""Plays a radio network for the manual's first tutorial.

It reads lines of `DEVICE,HEX`, and prints the log that The Things Stack would keep of them. One
packet in seven is lost, one in five arrives twice, and each device joins first.
"""

import base64
import json
import sys

joined = set()
for number, line in enumerate(sys.stdin, 1):
    device, packet = line.strip().split(",")
    sender = {"end_device_ids": {"device_id": device}}
    if device not in joined:
        joined.add(device)
        print(json.dumps(sender | {"join_accept": {}}))
    uplink = {"f_port": 1, "frm_payload": base64.b64encode(bytes.fromhex(packet)).decode()}
    if number % 7 != 3:
        for _ in range(2 if number % 5 == 0 else 1):
            print(json.dumps(sender | {"uplink_message": uplink}))
