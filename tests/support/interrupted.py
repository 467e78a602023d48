"""A run that is killed part-way. It is a module of its own so that a fork server can import it."""

import os
import signal
import sys

import baseband.vdif  # noqa: F401
from helpers import process

from dorfringe.host import correlate  # noqa: F401

_WRITING = {
    "whole_file",
    "add",
    "begin_scan",
    "savez",
    "_savez",
    "replace",
    "discard_slices",
    "rmtree",
    "write_table",
    "write_text",
}


def run_until_killed(observation, out, calls):
    """Dies by SIGKILL on entering or resuming one of the functions that write. With 0, counts them."""
    left = int(calls)

    def count(frame, event, _):
        nonlocal left
        if (
            event == "call"
            and frame.f_code.co_name in _WRITING
            and any(part in frame.f_code.co_filename for part in ("host/_", "npyio", "pathlib", "shutil"))
        ):
            left -= 1
            if not left:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(count)
    process(observation, out)
    sys.setprofile(None)
    return -left
