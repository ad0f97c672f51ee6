"""Starts the command line in a fraction of the usual time, from a process that has done most imports.

The tests run hundreds of commands, and most would spend longer importing libraries and our own modules than
working. So `server.py` imports those once, and forks for each command. `client.py` stands in for
`python -m shiftdiff_host`: the fork takes over its arguments, folder and standard streams, and it ends with
the fork's status. That could hide an import that fails when it comes first, so test_layout.py tries those.
"""

import atexit
import os
import socket
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

REAL_PROGRAM = (sys.executable, "-m", "shiftdiff_host")
_USUAL_ENVIRONMENT = dict(os.environ)
_HERE = Path(__file__).parent


def program(environment=None):
    """The words that start the command line, for a process that is to get this environment.

    Python and the libraries read the environment as they start, so only a fresh process can have another.
    The server is for Linux alone, since other systems' libraries do not all survive a fork.
    """
    wanted = os.environ if environment is None else environment
    if sys.platform != "linux" or _without_pytests_own(wanted) != _without_pytests_own(_USUAL_ENVIRONMENT):
        return REAL_PROGRAM
    return sys.executable, "-I", "-S", str(_HERE / "client.py"), _server()


def _without_pytests_own(environment):
    return {name: value for name, value in environment.items() if not name.startswith("PYTEST_")}


@cache
def _server():
    """Start the server, and return its address. It ends when this process does."""
    folder = tempfile.TemporaryDirectory(prefix="preloaded-")
    address = os.path.join(folder.name, "socket")
    # Listening begins here, so that the first client can connect while the server is still importing.
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, _HERE / "server.py", str(listener.fileno())],
            pass_fds=[listener.fileno()],
            env=_USUAL_ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
    atexit.register(folder.cleanup)
    atexit.register(server.communicate)  # This closes its standard input, and waits for it.
    return address
