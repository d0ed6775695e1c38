"""The memory check, on invented /proc and /sys trees and under a real ulimit."""

import subprocess
import sys

import pytest

from sensorsel import _memory

MIB = 2**20
LIMITS = "Max data size  {}  unlimited  bytes\nMax address space  {}  unlimited  bytes\n"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 900),
        ({"sys/fs/cgroup/memory.max": "max\n"}, 900),
        ({"sys/fs/cgroup/memory.max": 500 * MIB, "sys/fs/cgroup/memory.stat": f"anon {MIB}"}, 499),
        ({"proc/self/cgroup": "0::/job/step\n", "sys/fs/cgroup/job/memory.max": 300 * MIB}, 300),
        (
            {
                "proc/self/cgroup": "5:cpu:/other\n4:memory:/job\n",
                "sys/fs/cgroup/memory/job/memory.limit_in_bytes": 200 * MIB,
            },
            200,
        ),
        ({"proc/self/limits": LIMITS.format("unlimited", 700 * MIB)}, 600),
        ({"proc/self/limits": LIMITS.format(80 * MIB, "unlimited")}, 70),
    ],
)
def test_the_least_limit_holds(tmp_path, monkeypatch, files, expected):
    usual = {
        "proc/meminfo": f"MemAvailable: {900 * 1024} kB",
        "proc/self/status": f"VmSize:\t{100 * 1024} kB\nVmData:\t{10 * 1024} kB\n",
    }
    for name, content in (usual | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content), encoding="utf-8")
    monkeypatch.setattr(_memory, "ROOT", tmp_path)
    assert _memory.available_bytes() == expected * MIB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_real_ulimit():
    program = (
        "import resource, runpy, sys; resource.setrlimit(resource.RLIMIT_AS, (2**28, 2**28));"
        "runpy.run_path(sys.argv[1])['require_memory'](2**25, 'it', 'use less')"
    )
    command = [sys.executable, "-c", program, _memory.__file__]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "it needs 0.3 GB of memory" in done.stderr
