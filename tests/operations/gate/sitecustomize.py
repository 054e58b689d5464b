"""Holds a real process of the service at a chosen file operation, so that a test can strike there.

A file `rename.models` in the folder $TEST_GATES holds whoever is about to move a file into the
store's `models`; `open.inputs` and `remove.models` likewise. The process notes its id there, and
waits for the file to go.
"""

import os
import sys
import time
from pathlib import Path

GATES = Path(os.environ["TEST_GATES"])
EVENTS = {"os.rename": ("rename", 1), "open": ("open", 0), "os.remove": ("remove", 0)}


def hold(event, arguments):
    if event in EVENTS:
        verb, place = EVENTS[event]
        path = str(arguments[place])
        if "/store/" in path and (gate := GATES / f"{verb}.{Path(path).parent.name}").exists():
            (GATES / f"held.{os.getpid()}").touch()
            while gate.exists():
                time.sleep(0.01)


sys.addaudithook(hold)
