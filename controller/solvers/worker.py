"""A worker process: runs pickled jobs from stdin, one at a time, until its parent goes."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time

import psutil

_PR_SET_PDEATHSIG = 1


def _end_with(parent: psutil.Process) -> None:
    """A solver in mid-search never sees stdin close, so the parent is watched as well."""
    try:
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    finally:
        os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if sys.platform == "linux":
        # Ends even a frozen worker. It follows the thread that started us, which outlives us.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    replies = os.fdopen(os.dup(1), "wb")
    # The solvers print banners from C, past sys.stdout.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    threading.Thread(
        target=_end_with, args=(psutil.Process(int(sys.argv[1])),), daemon=True
    ).start()
    reply: tuple[object, str | None]
    while True:
        try:
            job, limit_s = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            reply = (job(limit_s), None)
        except Exception as error:
            reply = (None, f"{type(error).__name__}: {error}")
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
