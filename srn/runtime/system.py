"""What Linux's control groups, Windows and macOS say about memory and processors."""

from __future__ import annotations

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def _text(file: Path) -> str:
    """The text of a file, which is empty if there is no such file."""
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""


def _mounts(controller: str) -> Iterator[tuple[str, str, str]]:
    """For each mount of control groups: its controller ("" in version 2), the group that it shows, and its folder."""
    mounts = re.findall(
        r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)", _text(_ROOT / "proc/self/mountinfo"), re.M
    )
    for *places, kind, options in mounts:
        if kind == "cgroup2" or controller in options.split(","):
            top, folder = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), place) for place in places)
            yield ("" if kind == "cgroup2" else controller), top, folder
    if not mounts:
        yield "", "/", "/sys/fs/cgroup"
        yield controller, "/", f"/sys/fs/cgroup/{controller}"


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all that enclose it. The limits of each one hold."""
    lines = re.findall(r"^\d+:([^:\n]*):(.*)", _text(_ROOT / "proc/self/cgroup"), re.M)
    groups = {name: PurePosixPath(group) for names, group in lines for name in names.split(",")}
    for name, top, folder in _mounts(controller):
        group = groups.get(name, PurePosixPath(top))
        steps = group.relative_to(top).parts if group.is_relative_to(top) and ".." not in group.parts else ()
        for depth in range(len(steps) + 1):
            yield _ROOT.joinpath(folder.lstrip("/"), *steps[:depth])


def container_memory() -> list[int]:
    """Each limit in bytes that a control group sets on this process."""
    names = ("memory.max", "memory.limit_in_bytes")
    texts = [_text(folder / name).strip() for folder in _control_groups("memory") for name in names]
    return [int(text) for text in texts if text.isdecimal()]


@cache
def container_cores() -> int | None:
    """The smallest quota of processor time that a control group sets, in cores and rounded up, or None."""
    quotas = []
    for folder in _control_groups("cpu"):
        text = (
            _text(folder / "cpu.max") or f"{_text(folder / 'cpu.cfs_quota_us')} {_text(folder / 'cpu.cfs_period_us')}"
        )
        with suppress(ValueError):  # no quota is written as "max" or -1
            quota, period = map(int, text.split())
            if quota > 0 and period > 0:
                quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


class _MemoryStatus(ctypes.Structure):
    """MEMORYSTATUSEX of Windows."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("committable", ctypes.c_uint64),
        ("free_committable", ctypes.c_uint64),
        ("virtual", ctypes.c_uint64 * 3),
    )


def _sysctl(name: bytes) -> int | None:
    """A whole number from the kernel of macOS, whose processors all store the low bytes first."""
    value = ctypes.c_uint64()
    size = ctypes.c_size_t(ctypes.sizeof(value))
    failed = ctypes.CDLL(None).sysctlbyname(name, ctypes.pointer(value), ctypes.pointer(size), None, ctypes.c_size_t())
    return None if failed else value.value


def memory() -> tuple[int | None, int | None]:
    """The bytes of memory that the machine has, and those that are available. Each is None if it is not known."""
    total = available = None
    platform: str = sys.platform
    with suppress(AttributeError, IndexError, OSError, ValueError):
        if platform == "win32":
            status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
            if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)):  # type: ignore[attr-defined]
                total, available = status.physical, min(status.free_physical, status.free_committable)
        elif platform == "darwin":
            total = _sysctl(b"hw.memsize")
            if total and (percent_free := _sysctl(b"kern.memorystatus_level")):
                available = total * percent_free // 100
        else:
            total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
            available = 1024 * int(_text(_ROOT / "proc/meminfo").split("MemAvailable:")[1].split()[0])
    return total, available
