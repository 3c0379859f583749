"""Run a command, and write its wall time, peak resident size and I/O to a file.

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
    # A process's account includes the children that it has waited for.
    with open("/proc/self/io") as file:
        io = dict(line.split() for line in file)
    with open(report, "w") as file:
        sizes = usage.ru_maxrss * 1024, io["rchar:"], io["read_bytes:"], io["write_bytes:"]
        print(seconds, *sizes, file=file)
    sys.exit(os.waitstatus_to_exitcode(status))
