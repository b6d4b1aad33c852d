"""Memory limits, read from trees of files like those that Linux shows."""

import pytest

from vsdavsr._cgroups import room_in_cgroups

SLURM = "system.slice/slurmstepd.scope/job_7"
TREES = {
    "no limit": ({"proc/self/cgroup": "0::/user.slice", "sys/fs/cgroup/user.slice/memory.max": "max"}, None),
    "a container": (
        {
            "proc/self/cgroup": "0::/",
            "sys/fs/cgroup/memory.max": "1000",
            "sys/fs/cgroup/memory.current": "900",
            "sys/fs/cgroup/memory.stat": "anon 300\nactive_file 100\ninactive_file 500",
        },
        700,
    ),
    "a job above its step": (
        {
            "proc/self/cgroup": f"0::/{SLURM}/step_0/task_0",
            f"sys/fs/cgroup/{SLURM}/memory.max": "4000",
            f"sys/fs/cgroup/{SLURM}/memory.current": "1500",
            f"sys/fs/cgroup/{SLURM}/step_0/memory.max": "9000",
            f"sys/fs/cgroup/{SLURM}/step_0/task_0/memory.max": "max",
        },
        2500,
    ),
    "version 1": (
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": str(2**63 - 4096),
            "sys/fs/cgroup/memory/other/memory.limit_in_bytes": "1",
            "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": "3000",
            "sys/fs/cgroup/memory/slurm/job_7/memory.usage_in_bytes": "1200",
            "sys/fs/cgroup/memory/slurm/job_7/memory.stat": "total_inactive_file 200",
        },
        2000,
    ),
    "version 1, mounted elsewhere from an inner group": (
        {
            "proc/self/cgroup": "4:memory:/docker/abc/inner",
            "proc/self/mountinfo": "30 25 0:26 /docker/abc /cgroup/mem rw - cgroup cgroup rw,memory",
            "cgroup/mem/inner/memory.limit_in_bytes": "800",
        },
        800,
    ),
}


@pytest.mark.parametrize(("files", "room"), TREES.values(), ids=TREES)
def test_the_tightest_limit_counts(tmp_path, files, room):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert min(room_in_cgroups(tmp_path), default=None) == room
