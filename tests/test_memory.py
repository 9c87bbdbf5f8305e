"""The limits of containers, Slurm and systemd are seen, in a made-up tree of cgroups."""

import pytest

from stzoo import memory


def second(limit, used, cached=0):
    stat = f"anon {used - cached}\nactive_file 0\ninactive_file {cached}\n"
    return {"memory.max": limit, "memory.current": used, "memory.stat": stat}


def first(limit, used, cached=0):
    stat = f"total_active_file {cached}\ntotal_inactive_file 0\n"
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used, "memory.stat": stat}


CASES = {
    "a job's own limit": ("0::/job", {"job": second(900, 200)}, 700),
    "a limit above the own group": (
        "0::/job/step",
        {"job": second(900, 600), "job/step": second("max", 100)},
        300,
    ),
    "the tighter of two": ("0::/a/b", {"a": second(900, 850), "a/b": second(500, 100)}, 50),
    "a container that others fill": ("0::/", {"": second(8000, 7990)}, 10),
    "cached files are free": ("0::/", {"": second(8000, 7990, cached=5000)}, 5010),
    "over its limit": ("0::/", {"": second(100, 120)}, 0),
    "cgroups 1": ("5:cpu:/x\n4:memory:/job\n0::/", {"memory/job": first(900, 500, 100)}, 500),
    "cgroups 1 in a container": ("4:memory:/docker/abc", {"memory": first(900, 500)}, 400),
}


@pytest.mark.parametrize("case", CASES)
def test_what_a_cgroup_leaves(tmp_path, monkeypatch, case):
    own, groups, free = CASES[case]
    (tmp_path / "own").write_text(own + "\n")
    for group, files in groups.items():
        (tmp_path / group).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (tmp_path / group / name).write_text(f"{content}".rstrip() + "\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_MOUNT", tmp_path)
    assert memory.free_bytes() == free


def test_a_machine_without_cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "absent")
    monkeypatch.setattr(memory, "_MOUNT", tmp_path)
    assert memory.free_bytes() > 10**7
