"""Each test talks to a real `pasa serve` on a free loopback port."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx2
import pytest
import toy
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from pasa import Profile
from pasa.reports import signing

TOKENS = {"ordinary": "o" * 24, "analyst": "a" * 24, "monitor": "m" * 24}


@dataclass
class Server:
    process: subprocess.Popen
    url: str
    http: httpx2.Client
    folder: Path
    profile: Profile

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def post(self, path, role=None, **options):
        return self.http.post(path, headers=self.bearer(role), **options)

    def bearer(self, role):
        return {"Authorization": f"Bearer {self.token(role)}"} if role else {}

    def token(self, role):
        return TOKENS.get(role, role)

    def verify(self, report):
        return signing.verify(report, load_pem_public_key(self.http.get("/v1/public-key").content))

    def metric(self, name):
        """The value of one line of /metrics."""
        lines = self.http.get("/metrics", headers=self.bearer("monitor")).text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def wait_for(self, name, value):
        for _ in range(3000):
            if self.metric(name) == value:
                return
            time.sleep(0.02)
        raise AssertionError(f"{name} is {self.metric(name)}, not {value}")

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.http.base_url.port), timeout=60)

    @contextmanager
    def opened(self, length, *headers, path="/v1/detect"):
        """A request of which only the head was sent, and the first line of its answer."""
        head = [f"POST {path} HTTP/1.1", "Host: 127.0.0.1", f"Content-Length: {length}", *headers]
        with self.connect() as connection:
            connection.sendall("\r\n".join([*head, "Expect: 100-continue", "", ""]).encode())
            yield connection, connection.recv(4096).partition(b"\r\n")[0].decode()


@contextmanager
def running(folder, *flags, tokens=False, model=None):
    profile = toy.make_profile(folder / "toy", model=model or "toy")
    command = [sys.executable, "-m", "pasa", "serve", "--profile", "toy", "--port", "0", *map(str, flags)]
    command += [] if model else ["--fast", "--workers", "1"]
    if tokens:
        entries = [*TOKENS.items(), ("ordinary", "p" * 24), ("ordinary", "q" * 24)]
        (folder / "tokens").write_text("".join(f"{role} {token}\n" for role, token in entries))
        command += ["--tokens", "tokens"]
    (folder / "tmp").mkdir()
    environment = {**os.environ, "XDG_CONFIG_HOME": str(folder / "config"), "TMPDIR": str(folder / "tmp")}
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log) as process,
    ):
        try:
            while not (address := re.search(r"Listening on (\S+) ", (folder / "log").read_text())):
                assert process.poll() is None, (folder / "log").read_text()
                time.sleep(0.05)
            with httpx2.Client(base_url=address[1], timeout=120, trust_env=False) as http:
                yield Server(process, address[1], http, folder, profile)
        finally:
            process.terminate()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whichever test comes first pays for a shared server's start."""
    for item in items:
        if Path(__file__).parent in item.path.parents and {"server", "guarded"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Default limits, and no tokens."""
    with running(tmp_path_factory.mktemp("server")) as started:
        yield started


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    with running(tmp_path_factory.mktemp("guarded"), tokens=True) as started:
        yield started


@pytest.fixture(scope="session")
def serving():
    return running


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda *flags, **options: stack.enter_context(running(tmp_path, *flags, **options))
