"""What the operating system is asked: about memory, and to leave no orphans."""

import ctypes
import os
import resource
import signal
import stat
import sys
from contextlib import suppress
from pathlib import Path

import psutil

_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_libc = ctypes.CDLL(None)


def die_with_parent(parent_pid: int) -> None:
    """Have Linux kill this process when the thread that started it ends, however that happens."""
    if sys.platform == "linux":
        _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent_pid:
        os._exit(1)


def volunteer_for_oom_kill() -> None:
    """When memory runs out, have Linux end this process rather than the API or Redis."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def serve_parent(parent_pid: int) -> None:
    """Let the parent decide when this process ends, though a stop may signal their whole group."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    die_with_parent(parent_pid)
    volunteer_for_oom_kill()


def reuse_freed_memory() -> None:
    """Have glibc keep freed buffers of a few megabytes, as each fresh page costs a fault."""
    if hasattr(_libc, "mallopt"):
        _libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        _libc.mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def memory_bytes() -> int:
    """Return the memory that this process may use: the machine's, or its container's or own cap."""
    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def own_memory(pid: int) -> int:
    """Return the bytes that a process holds, without the files that it has mapped."""
    try:
        memory = psutil.Process(pid).memory_info()
    except psutil.Error:
        return 0
    return int(memory.rss - getattr(memory, "shared", 0))


def is_private(folder: Path) -> bool:
    """Tell whether this is a real folder of this user's, which nobody else can enter."""
    try:
        found = folder.lstat()
    except OSError:
        return False
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077


def exit_reason(code: int) -> str:
    """Describe an exit code, negative for a signal, in words that follow "the process"."""
    if code < 0:
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"
    return f"exited with code {code}"
