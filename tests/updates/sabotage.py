"""Run one write again and again, each time on a new copy and stopped one file operation later.

    python sabotage.py INDEX COPIES kill|fail METHOD ARGUMENTS_AS_JSON

Copy n is stopped at operation n, by SIGKILL or a full disk. The last runs to its end. A line for
each says how the write ended.
"""

import errno
import itertools
import json
import os
import shutil
import signal
import sys
from pathlib import Path

from seqforest import BuildError
from seqforest_builder import IndexWriter

CHANGES = {"os.mkdir", "os.link", "os.rename", "os.remove", "os.rmdir", "fsync"}
OUTCOMES = {-signal.SIGKILL: "killed", 0: "done", 3: "refused", 4: "done despite", 5: "uncertain"}


def write(folder, method, arguments):
    with IndexWriter(folder, threads=1, keep=0, compaction="off") as writer:
        getattr(writer, method)(*arguments, request_id="the one")


def sabotaged(folder, step, mode, method, arguments):
    steps, fsync = itertools.count(), os.fsync

    def hook(event, details):
        creates = event == "open" and details[2] & os.O_CREAT
        if (creates or event in CHANGES) and next(steps) == step:
            if mode == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def audited_fsync(descriptor):
        sys.audit("fsync")
        fsync(descriptor)

    os.fsync = audited_fsync
    sys.addaudithook(hook)
    try:
        write(folder, method, arguments)
    except BuildError as error:
        return 5 if "is published, but" in str(error) else 3
    return 4 if next(steps) > step else 0


def main(index, copies, mode, method, arguments):
    arguments = json.loads(arguments)
    # Loads the kernels once, for all the forks.
    write(shutil.copytree(index, Path(copies, "warm")), method, arguments)
    for step in itertools.count():
        folder = shutil.copytree(index, Path(copies, str(step)))
        if not (child := os.fork()):
            status = 1
            try:
                status = sabotaged(folder, step, mode, method, arguments)
            except BaseException:
                sys.excepthook(*sys.exc_info())
            os._exit(status)
        outcome = OUTCOMES[os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])]
        print(outcome, flush=True)
        if outcome == "done":
            return


if __name__ == "__main__":
    main(*sys.argv[1:])
