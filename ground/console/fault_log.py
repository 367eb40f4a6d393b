"""An internal fault: one line for the user, and the rest in a log file."""

import os
import shlex
import sys
import time
import traceback
from collections.abc import Sequence
from pathlib import Path

from ground.console.common import say
from ground.hosting.faults import Fault
from messages.contracts import RELEASE

_LONGEST_SUMMARY = 200


def fault_of(error: BaseException) -> Fault:
    return Fault(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


def _write_log(faults: Sequence[Fault]) -> Path:
    from platformdirs import user_log_path

    timestamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    path = user_log_path("clusterflight") / f"{timestamp}-{os.getpid()}.log"
    parts = [f"clusterflight {RELEASE}: {shlex.join(sys.argv[1:])}", *("\n".join(fault) for fault in faults)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8", errors="backslashreplace")
    return path


def report_faults(faults: Sequence[Fault]) -> None:
    try:
        where = f"the details are in {_write_log(faults)}"
    except (OSError, RuntimeError) as error:  # the latter if there is no home folder
        where = f"its log could not be written: {error}"
    summary = " ".join(faults[0].summary.split())[:_LONGEST_SUMMARY]
    say(f"error: a fault of clusterflight's own ({summary}); {where}")
