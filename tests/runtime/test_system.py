"""The memory and the cores of containers, Windows and macOS, from made-up files and system calls."""

import ctypes
import os
import struct
from types import SimpleNamespace

import pytest

from srn.runtime import machine, system

GIB = 1 << 30
VERSION_2 = "30 25 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"
VERSION_1 = (
    "31 25 0:27 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "32 25 0:28 {0} /sys/fs/cgroup/cpu\\040time rw - cgroup cgroup rw,cpu,cpuacct\n"
)
NESTED_2 = {"a/memory.max": GIB, "a/b/memory.max": "max", "a/b/c/memory.max": 2 * GIB, "z/memory.max": 1}
NESTED_2 |= {"a/cpu.max": "800000 100000", "a/b/cpu.max": "250000 100000", "a/b/c/cpu.max": "max 100000"}
NESTED_1 = {"memory/memory.limit_in_bytes": 2**63 - 4096, "memory/a/memory.limit_in_bytes": GIB}
NESTED_1 |= {"cpu time/cpu.cfs_quota_us": -1, "cpu time/a/cpu.cfs_quota_us": 20000}
NESTED_1 |= {"cpu time/cpu.cfs_period_us": 100000, "cpu time/a/cpu.cfs_period_us": 100000}


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "_ROOT", tmp_path)
    monkeypatch.setattr(system, "container_cores", system.container_cores.__wrapped__)
    monkeypatch.setattr(machine, "total_memory", machine.total_memory.__wrapped__)
    monkeypatch.setattr(machine, "_address_space", lambda: -1)
    return tmp_path


@pytest.mark.parametrize(
    ("mounts", "groups", "limits", "memory", "cores"),
    [
        (VERSION_2, "0::/a/b/c\n", NESTED_2, GIB, 3),
        ("", "0::/a/b/c\n", NESTED_2, GIB, 3),
        (VERSION_2, "0::/../z\n", {"memory.max": 3 * GIB, "../z/memory.max": 1}, 3 * GIB, 16),
        (VERSION_1.format("/"), "5:memory:/a/b\n3:cpu,cpuacct:/a\n0::/\n", NESTED_1, GIB, 1),
        (VERSION_1.format("/pod"), "5:memory:/pod/a\n3:cpu,cpuacct:/pod\n", NESTED_1, GIB, 16),
        (VERSION_2, "nonsense", {"memory.max": "", "cpu.max": "1 0"}, 64 * GIB, 16),
        ("", "", {}, 64 * GIB, 16),
    ],
)
def test_the_smallest_limit_of_the_enclosing_groups(root, monkeypatch, mounts, groups, limits, memory, cores):
    texts = {f"sys/fs/cgroup/{name}": f"{value}\n" for name, value in limits.items()}
    for name, text in (texts | {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(text.encode())
    monkeypatch.setattr(system, "memory", lambda: (64 * GIB, None))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert (machine.total_memory(), machine.cores()) == (memory, cores)


def windows_status(status):
    assert status.contents.length == 64
    ctypes.memmove(status, struct.pack("II7Q", 64, 0, 48 * GIB, 12 * GIB, 60 * GIB, 20 * GIB, 0, 0, 0), 64)
    return 1


def macos_sysctl(name, value, *_):
    value.contents.value = {b"hw.memsize": 48 * GIB, b"kern.memorystatus_level": 25}[name]
    return 0


@pytest.mark.parametrize("platform", ["win32", "darwin"])
@pytest.mark.parametrize("answers", [True, False])
def test_the_memory_of_other_systems(monkeypatch, platform, answers):
    calls = SimpleNamespace(GlobalMemoryStatusEx=windows_status, sysctlbyname=macos_sysctl)
    if not answers:
        calls = SimpleNamespace(GlobalMemoryStatusEx=lambda _: 0, sysctlbyname=lambda *_: -1)
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=calls), raising=False)
    monkeypatch.setattr(ctypes, "CDLL", lambda _: calls)
    assert machine.total_memory() == (48 if answers else 8) * GIB
    assert not answers or machine.free_memory() == int(0.9 * 12 * GIB)


def test_the_memory_of_this_system_is_known():
    assert system.memory()[0] > 0
