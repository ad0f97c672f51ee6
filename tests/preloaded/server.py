"""Imports what the commands use, and then forks to run one for each client: server.py LISTENING_DESCRIPTOR"""

import atexit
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
OUR_MODULES = ("apply", "harness.capture", "harness.deploy", "harness.verify_table", "log", "tune")


def collect_ended_forks(signal_number, frame):
    """Waiting for them adds their processor time to ours, so that `time make test` is true."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def fork_for_each_client(listener):
    """This returns only in a fork, with that fork's client. The server ends when its input is closed."""
    signal.signal(signal.SIGCHLD, collect_ended_forks)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        client, _ = listener.accept()
        if not os.fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return client
        client.close()
    os._exit(0)


def fork_and_report_the_status(client):
    """This returns only in a new fork. The old process stays to tell the client how that one ended."""
    fork_has_ended, held_by_the_fork = os.pipe()
    if not (fork := os.fork()):
        return
    os.close(held_by_the_fork)
    hung_up = select.poll()
    hung_up.register(client, select.POLLHUP)
    hung_up.register(fork_has_ended, select.POLLHUP)
    if fork_has_ended not in dict(hung_up.poll()):  # The client was killed, as after a timeout.
        os.kill(fork, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])
    with suppress(BrokenPipeError):
        client.sendall(marshal.dumps(status))
    os._exit(0)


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
    for module in (*LIBRARIES, *(f"shiftdiff_host.{name}" for name in OUR_MODULES)):
        import_module(module)

    def example(number: float = 0):
        pass

    # Typer imports more when it first reads a value.
    app = typer.Typer()
    app.command()(example)
    app(["--number", "1"], standalone_mode=False)
    gc.freeze()  # A fork's collector would otherwise visit, and so copy, all that was imported.


@atexit.register
def exit_without_freeing_objects():
    """Freeing every object would make a fork copy all its memory. This is the last exit handler to run."""
    if exit_status is not None:
        os._exit(exit_status)


exit_status = None
preload()
with socket.socket(fileno=int(sys.argv[1])) as listener:
    client = fork_for_each_client(listener)
fork_and_report_the_status(client)
take_the_place_of(client)
try:
    runpy.run_module("shiftdiff_host", run_name="__main__", alter_sys=True)
except SystemExit as stop:  # The program has flushed its output by now.
    exit_status = stop.code if isinstance(stop.code, int) else None
    raise
