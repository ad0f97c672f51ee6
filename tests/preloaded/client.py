"""Has the server run one command in place of this process: client.py ADDRESS ARGUMENT..."""

import marshal
import os
import socket
import sys

address, *arguments = sys.argv[1:]
with socket.socket(socket.AF_UNIX) as server:
    server.connect(address)
    socket.send_fds(server, [b"streams"], [0, 1, 2])
    with server.makefile("rwb") as messages:
        marshal.dump((os.getcwd(), arguments), messages)
        messages.flush()
        status = marshal.load(messages)
if status < 0:  # A signal ended the command.
    os.kill(os.getpid(), -status)
sys.exit(status)
