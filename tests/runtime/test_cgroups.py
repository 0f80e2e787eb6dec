"""The caps of containers and batch jobs, from files laid out as the kernel does."""

import os

import cme_rs as cme
import pytest
from cme_rs._runtime import cgroups
from cme_rs._runtime.job import default_threads


@pytest.fixture
def container(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, content in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(cgroups, "cores", cgroups.cores.__wrapped__)
    return lay_out


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": 5000,
                "job/memory.current": 5000,
                "job/memory.stat": "file 3400\nshmem 1000\nactive_file 1900\ninactive_file 500\n"
                "slab_reclaimable 100",
            },
        ),
        (
            "4:memory:/job",
            {"memory/job/memory.limit_in_bytes": 4000, "memory/job/memory.usage_in_bytes": 1500},
        ),
        (
            "5:cpu:/other\n4:memory:/docker/unseen",
            {
                "memory/memory.limit_in_bytes": 4000,
                "memory/memory.usage_in_bytes": 3900,
                "memory/memory.stat": "total_active_file 2000\ntotal_inactive_file 400",
            },
        ),
    ],
)
def test_a_cap_on_memory_counts_but_the_page_cache_does_not(container, membership, files):
    model = cme.random_regular(99_999, seed=1)  # a small request does not ask the system
    container(membership, files)
    with pytest.raises(ValueError, match=r"but 2\.5 kB is available"):
        cme.simulate(model, cme.Glauber(1), [1])


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "250000 100000"}, 3),
        ("2:cpu,cpuacct:/a", {"cpu/cpu.cfs_quota_us": 100, "cpu/cpu.cfs_period_us": 50}, 2),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 50}, 64),
    ],
)
def test_the_default_threads_keep_to_a_quota(container, monkeypatch, membership, files, threads):
    monkeypatch.delenv("RAYON_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    container(membership, files)
    assert default_threads() == threads
