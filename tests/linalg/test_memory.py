"""The memory that is left, under each kind of cap."""

import subprocess
import sys

import pytest

from famlib.linalg import memory

CAPPED = """
import resource, psutil
from famlib.linalg import memory
used = getattr(psutil.Process().memory_info(), "{1}")
resource.setrlimit(resource.{0}, (used + 10**8,) * 2)
print(memory.available())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits.")
@pytest.mark.parametrize("kind", [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_limit_on_the_process(kind):
    printed = subprocess.check_output([sys.executable, "-c", CAPPED.format(*kind)])
    assert 5e7 < float(printed) < 1.1e8


@pytest.mark.parametrize(
    ("line", "root", "limit", "use", "prefix", "none"),
    [
        ("0::/job/step", "", "memory.max", "memory.current", "", "max"),
        (
            "4:memory:/job/step",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_",
            2**63,
        ),
    ],
)
def test_a_limit_on_a_group_above(tmp_path, monkeypatch, line, root, limit, use, prefix, none):
    job = tmp_path / root / "job"
    (job / "step").mkdir(parents=True)
    for folder, cap in (job, 9000), (job / "step", none):
        (folder / limit).write_text(f"{cap}\n")
        (folder / use).write_text("5000\n")
    (job / "memory.stat").write_text(f"anon 4700\n{prefix}inactive_file 300\n")
    (tmp_path / "own").write_text(f"3:cpu:/other\n{line}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    assert memory.available() == 4300
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "absent")
    assert memory.available() > 1e6
