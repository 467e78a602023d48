"""The command line, without the names that only Unix has. The standard library is loaded first, as it needs them."""

import asyncio  # noqa: F401
import multiprocessing
import os
import signal
import subprocess  # noqa: F401
import sys

for name in ("fcntl", "resource", "pwd", "grp", "termios"):
    sys.modules[name] = None
for name in ("getuid", "geteuid", "pread", "preadv", "pwrite", "posix_fadvise", "posix_fallocate", "sched_getaffinity"):
    delattr(os, name)
for name in ("SIGHUP", "SIGUSR1", "SIGALRM"):
    delattr(signal, name)
multiprocessing.get_all_start_methods = lambda: ["spawn"]

if __name__ == "__main__":
    from dorfringe.host._cli import main

    sys.exit(main())
