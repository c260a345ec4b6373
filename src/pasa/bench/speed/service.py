"""Load on `pasa serve --fast`, over loopback. The clients write ready-made bytes, to leave the CPU free."""

import asyncio
import itertools
import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from pasa.bench.speed.figures import Row, opening, row
from pasa.errors import PasaError, UsageError
from pasa.profiles.profile import Profile
from pasa.reports.signing import Signer

Ask = Callable[[bytes], Awaitable[int]]

_CLIENTS, _TOKENS = 32, 300
_LONG_CHARACTERS = 1_000_000
_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
_HEALTH = b"GET /health HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"


def measure(profile_dir: Path, texts: Sequence[str], seconds: float = 12.0) -> list[Row]:
    """Post pieces of `texts` for `seconds`, after a warm-up; then time health checks beside a long one."""
    texts = _pieces(profile_dir, texts)
    with _server(profile_dir) as (process, port):
        return [
            *asyncio.run(_under_load(process, port, texts, seconds)),
            *asyncio.run(_beside_long(port, texts)),
        ]


def _pieces(profile_dir: Path, texts: Sequence[str]) -> list[str]:
    tokenizer = Profile.load(profile_dir).tokenizer
    ids = tokenizer.encode("\n\n".join(opening(texts, _LONG_CHARACTERS)), add_special_tokens=False).ids
    if len(ids) < _TOKENS:
        raise UsageError(f"the load needs at least {_TOKENS} tokens of text")
    return tokenizer.decode_batch([ids[end - _TOKENS : end] for end in range(_TOKENS, len(ids) + 1, _TOKENS)])


@contextmanager
def _server(profile_dir: Path) -> Iterator[tuple[psutil.Process, int]]:
    with tempfile.TemporaryDirectory() as folder:
        key = Path(folder) / "signing.pem"
        Signer.generate().save(key)
        flags = ["--profile", str(profile_dir), "--fast", "--port", "0", "--sign", str(key)]
        command = [sys.executable, "-m", "pasa", "serve", *flags]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                line = ""
                for line in server.stderr or ():
                    if address := re.match(r"Listening on http://127\.0\.0\.1:(\d+)", line):
                        break
                else:
                    raise PasaError(f"the service did not start: {line.strip()}")
                yield psutil.Process(server.pid), int(address[1])
            finally:
                server.terminate()


async def _under_load(server: psutil.Process, port: int, texts: Sequence[str], seconds: float) -> list[Row]:
    load = partial(_load, port, itertools.cycle([_post(text) for text in texts]))
    await load(seconds / 4)
    cpu_before, memory_before = _usage(server)
    began = time.perf_counter()
    statuses, waits = await load(seconds)
    elapsed = time.perf_counter() - began
    cpu_after, memory_after = _usage(server)
    median, slow = (np.percentile(waits, [50, 99]) * 1000).tolist()
    return [
        row(
            f"model-free, with {_CLIENTS} clients and {_TOKENS}-token texts",
            statuses[200] / elapsed,
            "requests/s",
        ),
        row("requests sent", len(waits), "requests"),
        row(
            "answers other than 200 or 503",
            len(waits) - statuses[200] - statuses[503],
            "requests",
        ),
        row("answers of 503", statuses[503], "requests"),
        row("median latency", median, "ms"),
        row("99th percentile of latency", slow, "ms"),
        row("CPU time of server and workers", (cpu_after - cpu_before) / len(waits) * 1000, "ms/request"),
        row("memory of server and workers", memory_after, "MiB"),
        row("growth of memory under load", memory_after - memory_before, "MiB"),
    ]


async def _load(port: int, requests: Iterator[bytes], seconds: float) -> tuple[Counter[int], list[float]]:
    statuses: Counter[int] = Counter()
    waits: list[float] = []
    deadline = time.perf_counter() + seconds

    async def client() -> None:
        async with _connection(port) as ask:
            while (began := time.perf_counter()) < deadline:
                status = await ask(next(requests))
                statuses[status] += 1
                waits.append(time.perf_counter() - began)

    await asyncio.gather(*(client() for _ in range(_CLIENTS)))
    return statuses, waits


async def _beside_long(port: int, texts: Sequence[str]) -> list[Row]:
    joined = "\n\n".join(texts)
    document = _post((joined * (_LONG_CHARACTERS // len(joined) + 1))[:_LONG_CHARACTERS])
    waits, statuses = [], set()
    async with _connection(port) as submit, _connection(port) as ask:
        began = time.perf_counter()
        scoring = asyncio.ensure_future(submit(document))
        while not scoring.done():
            asked = time.perf_counter()
            statuses.add(await ask(_HEALTH))
            waits.append(time.perf_counter() - asked)
            await asyncio.wait([scoring], timeout=0.01)
        elapsed = time.perf_counter() - began
    if (statuses := statuses | {scoring.result()}) != {200}:
        raise PasaError(f"the long document and the health checks got the statuses {sorted(statuses)}")
    return [
        row(f"a document of {_LONG_CHARACTERS:,} characters", elapsed, "s"),
        row("health checks answered meanwhile", len(waits), "requests"),
        row("slowest of those health checks", max(waits) * 1000, "ms"),
    ]


@asynccontextmanager
async def _connection(port: int) -> AsyncIterator[Ask]:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)

    async def ask(request: bytes) -> int:
        writer.write(request)
        head = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(_LENGTH.findall(head)[0]))
        return int(head.split(maxsplit=2)[1])

    try:
        yield ask
    finally:
        writer.close()


def _post(text: str) -> bytes:
    body = json.dumps({"text": text}).encode()
    head = b"POST /v1/detect HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
    return head + b"Content-Length: %d\r\n\r\n" % len(body) + body


def _usage(server: psutil.Process) -> tuple[float, float]:
    """CPU seconds and resident MiB."""
    family = [server, *server.children(recursive=True)]
    cpu = sum(sum(process.cpu_times()[:2]) for process in family)
    return cpu, sum(process.memory_info().rss for process in family) / 2**20
