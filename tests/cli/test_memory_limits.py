"""The memory that one piece of work may take."""

import math
import os
import sys

import psutil
import pytest

import mcwr
from mcwr.model.support import limits


@pytest.fixture(autouse=True)
def unset(monkeypatch):
    monkeypatch.delenv("MCWR_MEMORY_GB", raising=False)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": "3000"}, 3000),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "2000"}, 2000),
        ("4:memory:/docker/unseen\n0::/", {"memory/memory.limit_in_bytes": "1000"}, 1000),
        (
            "4:cpu,memory:/job",
            {"memory/job/memory.limit_in_bytes": "500", "memory/memory.limit_in_bytes": "9000"},
            500,
        ),
        ("0::/job", {"job/memory.max": "max", "other/memory.max": "10"}, math.inf),
    ],
)
def test_the_lowest_limit_of_a_container_holds_in_cgroup_v1_and_v2(
    tmp_path, groups, files, expected
):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert limits._container_memory(tmp_path) == expected


def test_work_may_take_half_of_a_container(monkeypatch):
    monkeypatch.setattr(limits, "_container_memory", lambda: 1e8)
    limits.require_memory(4.9e7, "This", "Do less.")
    with pytest.raises(mcwr.InputError, match=r"0\.05 GB \(half of the container"):
        limits.require_memory(5.1e7, "This", "Do less.")


@pytest.mark.skipif(os.name != "posix", reason="needs ulimit")
def test_work_may_take_only_what_ulimit_leaves(monkeypatch):
    import resource

    most = psutil.Process().memory_info().vms + 2e8
    given = {resource.RLIMIT_AS: most}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (given.get(kind, resource.RLIM_INFINITY),) * 2
    )
    assert 0 < limits.memory_limit() <= 2e8
    with pytest.raises(mcwr.InputError, match="ulimit -v"):
        limits.require_memory(3e8, "This", "Do less.")


def test_memory_is_measured_where_there_is_no_sysconf(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(limits, "_container_memory", lambda: math.inf)
    assert limits.memory_limit() == psutil.virtual_memory().total / 2
