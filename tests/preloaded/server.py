"""Imports the libraries, and then forks to run a command for each client: server.py LISTENING_DESCRIPTOR"""

import gc
import marshal
import os
import runpy
import select
import signal
import socket
import sys
from contextlib import suppress
from importlib import import_module

import typer

LIBRARIES = (
    *("numpy", "numpy.random", "numpy.typing", "scipy.interpolate", "scipy.ndimage", "scipy.optimize"),
    *("scipy.signal", "matplotlib.figure", "matplotlib.backends.backend_agg"),
    *("dateutil.parser", "serial", "typer.rich_utils"),
)


def next_client(listener):
    """Wait for a client. The tests have ended if standard input closes first."""
    if sys.stdin in select.select([listener, sys.stdin], [], [])[0]:
        sys.exit()
    return listener.accept()[0]


def serve(listener):
    """Serve one client at a time. This returns only in a fork, and gives that fork's client."""
    while True:
        client = next_client(listener)
        fork_has_ended, held_by_the_fork = os.pipe()
        if not (fork := os.fork()):
            return client
        os.close(held_by_the_fork)
        hung_up = select.poll()
        hung_up.register(client, select.POLLHUP)
        hung_up.register(fork_has_ended, select.POLLHUP)
        if fork_has_ended not in dict(hung_up.poll()):  # The client was killed, as after a timeout.
            os.kill(fork, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])
        os.close(fork_has_ended)
        with client, suppress(BrokenPipeError):
            client.sendall(marshal.dumps(status))


def take_the_place_of(client):
    """Get the client's streams, folder and arguments, as `python -m` would have set them up."""
    _, streams, _, _ = socket.recv_fds(client, len(b"streams"), 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    # The old object remembers that it was a pipe, and the client's input may be a file.
    sys.stdin = open(0, errors=sys.stdin.errors, newline="\n", closefd=False)  # noqa: SIM115
    with client, client.makefile("rb") as messages:
        folder, sys.argv[1:] = marshal.load(messages)
    os.chdir(folder)
    sys.path[0] = folder


def preload():
    for library in LIBRARIES:
        import_module(library)

    def example(number: float = 0):
        pass

    # Typer imports more when it first reads a value.
    app = typer.Typer()
    app.command()(example)
    app(["--number", "1"], standalone_mode=False)
    gc.freeze()  # A fork's collector would otherwise visit, and so copy, all that was imported.


preload()
with socket.socket(fileno=int(sys.argv[1])) as listener:
    take_the_place_of(serve(listener))
runpy.run_module("shiftdiff_host", run_name="__main__", alter_sys=True)
