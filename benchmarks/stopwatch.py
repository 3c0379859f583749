"""Run a command, and write its wall time and peak resident size to a file.

Usage: stopwatch.py REPORT COMMAND...

Linux starts a child's peak at its parent's, so the parent has to be a process as small as this.
"""

import os
import sys
import time

if __name__ == "__main__":
    report, *command = sys.argv[1:]
    started = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    seconds = time.perf_counter() - started
    with open(report, "w") as file:
        file.write(f"{seconds} {usage.ru_maxrss * 1024}")
    sys.exit(os.waitstatus_to_exitcode(status))
