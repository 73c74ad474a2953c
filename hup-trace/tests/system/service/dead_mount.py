"""Mounts on `dead` a file system that answers no lookup but that of `file`, and no read."""

import ctypes, os, struct

LOOKUP, GETATTR, OPEN, READ, INIT = 1, 3, 14, 15, 26
device = os.open("/dev/fuse", os.O_RDWR)
options = f"fd={device},rootmode=40755,user_id=0,group_id=0,allow_other"
assert ctypes.CDLL(None).mount(b"dead", b"dead", b"fuse", 0, options.encode()) == 0
attributes = struct.pack("6Q10I", 2, 4096, 8, 0, 0, 0, 0, 0, 0, 0o100644, 1, 0, 0, 0, 4096, 0)
replies = {
    INIT: struct.pack("4I2HI", 7, 22, 0, 0, 0, 0, 4096),
    LOOKUP: struct.pack("4Q2I", 2, 0, 999, 999, 0, 0) + attributes,
    GETATTR: struct.pack("Q2I", 999, 0, 0) + attributes,
    OPEN: bytes(16),
}
open("mounted", "w").write("yes")
while True:
    request = os.read(device, 1 << 20)
    _, kind, number = struct.unpack_from("2IQ", request)
    if kind == READ or (kind == LOOKUP and request[40:] != b"file\0"):
        continue
    body = replies.get(kind, b"")
    try:
        os.write(device, struct.pack("IiQ", 16 + len(body), 0 if body else -38, number) + body)
    except OSError:
        pass  # Some requests take no reply.
