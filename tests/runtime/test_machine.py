import ctypes
import os
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import geofield as gf
from geofield._runtime import machine
from geofield._runtime.memory import memory_limit


@pytest.fixture(autouse=True)
def _a_machine_of_sixteen_cores_in_the_scratch_folder(monkeypatch):
    monkeypatch.delenv("GEOFIELD_MEMORY_GB", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    monkeypatch.setattr(machine, "_MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(machine, "_CGROUPS", Path())
    machine.granted_memory.cache_clear()
    machine._cpu_quotas.cache_clear()
    yield
    machine.granted_memory.cache_clear()
    machine._cpu_quotas.cache_clear()


LAYOUTS = {
    "version 2, limits on an ancestor": {
        "membership": "0::/slurm/job:7/step",
        "slurm/memory.max": "9000000",
        "slurm/job:7/memory.max": "5000000",
        "slurm/job:7/cpu.max": "250000 100000",
        "slurm/job:7/step/memory.max": "max",
        "slurm/job:7/step/cpu.max": "max 100000",
        "slurm/job:8/memory.max": "1000",
    },
    "version 2, in a namespace": {
        "membership": "0::/",
        "memory.max": "5000000",
        "cpu.max": "150000 50000",
    },
    "version 1": {
        "membership": "5:cpuset:/other\n4:memory:/job\n3:cpu,cpuacct:/job\n0::/",
        "memory/memory.limit_in_bytes": "9223372036854771712",
        "memory/job/memory.limit_in_bytes": "5000000",
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
        "cpu/job/cpu.cfs_quota_us": "300000",
        "cpu/job/cpu.cfs_period_us": "100000",
    },
    "version 1, own group mounted as the root": {
        "membership": "4:memory:/docker/a1\n3:cpu,cpuacct:/docker/a1",
        "memory/memory.limit_in_bytes": "5000000",
        "cpu/cpu.cfs_quota_us": "300000",
        "cpu/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_control_group_binds(layout):
    for name, text in LAYOUTS[layout].items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert (memory_limit(), machine.granted_cores()) == (5e6, 3)


def test_without_control_groups_the_whole_machine_is_granted():
    assert memory_limit() > 1e8
    assert machine.granted_cores() == 16


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        assert struct.unpack_from("I", status) == (ctypes.sizeof(status),) == (64,)
        struct.pack_into("IIQQ", status, 0, 64, 50, 2**37, 2**36)

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "windll", windll, raising=False)
        patch.setattr(sys, "platform", "win32")
        patch.delattr(os, "sysconf", raising=False)
        patch.setitem(sys.modules, "resource", None)
        assert memory_limit() == 2**37


@pytest.mark.parametrize("setting", ["8GB", "nan", "0", "-1"])
def test_a_memory_setting_that_is_no_size_is_an_error(setting, monkeypatch):
    monkeypatch.setenv("GEOFIELD_MEMORY_GB", setting)
    with pytest.raises(gf.InvalidValueError, match=f"GEOFIELD_MEMORY_GB .* not '{setting}'"):
        gf.simulator(gf.Exponential(), gf.Grid(9))
