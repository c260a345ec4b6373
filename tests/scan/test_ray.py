import gzip
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from pasa import Profile

pytestmark = pytest.mark.heavy

HEAD = """
import sys, ray
context = ray.init(
    "local", num_cpus=2, num_gpus=0, resources={"TPU": 0}, include_dashboard=False,
    object_store_memory=200_000_000, _node_ip_address="127.0.0.1", _temp_dir=sys.argv[1], log_to_driver=False,
)
print(context.address_info["gcs_address"], flush=True)
for _ in sys.stdin:
    state = ray._private.state
    print(ascii([state.jobs(), state.actors(), state.workers(), ray.nodes()]), flush=True)
ray.shutdown()
"""


@dataclass
class Cluster:
    head: subprocess.Popen
    address: str
    folder: Path
    environment: dict

    def start_scan(self, *arguments):
        command = [sys.executable, "-m", "pasa", "scan", "--ray", self.address, *map(str, arguments)]
        return subprocess.Popen(
            command, env=self.environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )

    def kill_worker(self, step, scan):
        """Ray names a worker's process after the task that it is running."""
        while scan.poll() is None:
            for child in psutil.Process(self.head.pid).children(recursive=True):
                with suppress(psutil.Error):
                    if " ".join(child.cmdline()).startswith(f"ray::{step}("):
                        return child.kill()
            with suppress(subprocess.TimeoutExpired):
                scan.wait(0.05)
        pytest.fail(f"the scan ended before a {step} worker was seen")

    def records(self):
        """The job, actor, worker and node tables, and every log."""
        self.head.stdin.write(b"\n")
        self.head.stdin.flush()
        logs = [path.read_bytes() for path in self.folder.rglob("*") if path.is_file()]
        return b"\n".join([self.head.stdout.readline(), *logs])


@pytest.fixture(scope="module")
def cluster():
    """A real cluster that talks to nothing but the loopback interface."""
    # Ray's socket paths must be short.
    with tempfile.TemporaryDirectory(prefix="ray") as name:
        folder = Path(name)
        # Without this file Ray asks cloud metadata services where it runs, even with usage stats off.
        (folder / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        environment = {
            **os.environ,
            "HOME": name,
            "RAY_USAGE_STATS_ENABLED": "0",
            # Despite its name, this stops the search for an outward address on Linux too.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        with subprocess.Popen(
            [sys.executable, "-c", HEAD, name], env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as head:
            address = head.stdout.readline().decode().strip()
            assert address.startswith("127.0.0.1:")
            yield Cluster(head, address, folder, environment)


def test_killed_workers_change_nothing_and_the_key_stays_out(cluster, corpus, scan, output, tmp_path):
    packed = tmp_path / "a.jsonl.gz"
    packed.write_bytes(gzip.compress(corpus.lines(copies=100).encode() + b"not JSON\n"))
    inputs = packed, corpus.write(tmp_path / "b.jsonl"), "--shard-mb", 0.05
    out = output("ray")
    with cluster.start_scan("--profile", corpus.profile, "--out", out.folder, *inputs) as process:
        out.wait_for(3, process)
        cluster.kill_worker("Map", process)
        printed = process.communicate()[0]
    assert process.returncode == 1, printed
    assert out.content() == scan(*inputs, status=1).content()

    records = cluster.records() + printed + b"".join(out.content().values())
    secret = Profile.load(corpus.profile).key.reveal()
    assert str(corpus.profile).encode() in records, "the job's command line should be among the records"
    assert b"SYSTEM_ERROR" in records, "Ray should have noticed the kill"
    for form in (secret, secret.hex().encode(), repr(secret)[2:-1].encode(), corpus.rows[0]["text"].encode()):
        assert form not in records


def test_ray_resumes_a_local_scan_and_survives_a_killed_reader(cluster, corpus, scan, tmp_path):
    inputs = corpus.write(tmp_path / "a.jsonl", copies=100), "--shard-mb", 0.05
    out = scan(*inputs)
    whole = out.content()
    for shard in out.shards()[5::2]:
        shard.unlink()
    with cluster.start_scan("--profile", corpus.profile, "--out", out.folder, *inputs) as process:
        cluster.kill_worker("FlatMap", process)
        printed = process.communicate()[0]
    assert process.returncode == 0, printed
    assert out.content() == whole


def test_a_task_that_keeps_dying_stops_the_scan(cluster, corpus, output, tmp_path):
    out, rows = output(), corpus.write(tmp_path / "a.jsonl", copies=100)
    with cluster.start_scan("--profile", corpus.profile, "--out", out.folder, rows, "--quiet") as process:
        count = out.folder / "shards" / ".0000000-0000000-last.parquet.attempts.tmp"
        for attempt in range(1, 7):
            while not count.exists() or count.stat().st_size < attempt:
                with suppress(subprocess.TimeoutExpired):
                    assert process.wait(0.02) is None
            cluster.kill_worker("Map", process)
        printed = process.communicate()[0].decode()
    assert process.returncode == 2 and "workers keep dying while scoring" in printed
    assert "deprecated" not in printed


def test_a_worker_error_reaches_the_user_as_one_line(cluster, corpus, tmp_path):
    profile = shutil.copytree(corpus.profile, tmp_path / "copy")
    arguments = "--profile", profile, "--out", tmp_path / "out", corpus.write(tmp_path / "a.jsonl"), "--quiet"
    with cluster.start_scan(*arguments) as process:
        while not (tmp_path / "out" / "scan.json").exists():
            with suppress(subprocess.TimeoutExpired):
                assert process.wait(0.02) is None
        (profile / "keyring.json").unlink()
        printed = process.communicate()[0].decode()
    assert process.returncode == 2 and "Traceback" not in printed
    assert printed.splitlines()[-1].startswith("pasa scan: cannot read the keyring")
