"""What the front door adds to a request, with tenants, the audit log and a receipt for every answer.

The app behind it replays finished answers at once, and is called in this process. So the difference between
the two timings is the door's own work, and whatever its receipts take from the server's thread.
"""

import asyncio
import hashlib
import json
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from pasa.bench.speed.figures import Row, row
from pasa.core.keys import Key
from pasa.engines.callers import current_caller
from pasa.engines.policy import Decision, Policy
from pasa.errors import UsageError
from pasa.gateway.audit import AuditLog
from pasa.gateway.door import App, FrontDoor, Receive
from pasa.gateway.reply import Message, Send
from pasa.gateway.settings import Settings
from pasa.gateway.tenants import TenantsFile
from pasa.profiles import keyring, storage
from pasa.profiles.live import LiveProfile
from pasa.profiles.profile import Profile

_REQUESTS, _TENANTS, _CHUNKS, _SECONDS_BETWEEN = 500, 100, 200, 0.01


def measure(profile_dir: Path, texts: list[str]) -> list[Row]:
    answers = [words[:_CHUNKS] for words in map(str.split, texts) if len(words) >= _CHUNKS][:_REQUESTS]
    if not answers:
        raise UsageError(f"the front door is measured on texts of {_CHUNKS} words or more: give longer ones")
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        settings = _settings(profile_dir, Path(scratch))
        for what, streamed in (("a whole answer", False), (f"a stream of {_CHUNKS} chunks", True)):
            door = FrontDoor(_replay, settings)
            added = asyncio.run(_added(door, [_body(words, streamed) for words in answers]))
            door.receipts.wait()
            door.receipts.close()
            rows.append(row(f"added to {what}, median of {len(added)}", statistics.median(added), "ms"))
            rows.append(row(f"added to {what}, 90th percentile", statistics.quantiles(added, n=10)[-1], "ms"))
        lines = map(json.loads, (Path(scratch) / "audit.jsonl").read_text().splitlines())
        return [*rows, row("replies examined", sum(line["answers"] is not None for line in lines), "")]


def _settings(profile_dir: Path, scratch: Path) -> Settings:
    """A copy of the profile, with a throwaway keyring that has the tenants."""
    folder, names = scratch / "profile", [f"t{number}" for number in range(_TENANTS)]
    shutil.copytree(profile_dir, folder, ignore=shutil.ignore_patterns(storage.KEYRING))
    ring = keyring.Keyring.of(storage.read_manifest(folder)["digest"], Key.generate())
    keyring.save(ring.with_tenants(names), folder / storage.KEYRING)
    keys = LiveProfile(Profile.load(folder, keyring=folder / storage.KEYRING))
    (tenants := scratch / "tenants.toml").write_text(
        "".join(
            f'tenants.{n}.api_keys_sha256 = ["{hashlib.sha256(n.encode()).hexdigest()}"]\n' for n in names
        )
    )
    audit = AuditLog(scratch / "audit.jsonl", "the audit log")
    return Settings(folder, keys, Policy(), TenantsFile(tenants, Policy(), keys), 1.0, audit)


def _body(words: list[str], streamed: bool) -> list[bytes]:
    if not streamed:
        return [json.dumps({"choices": [{"text": " ".join(words)}]}).encode()]
    return [f"data: {json.dumps({'choices': [{'text': ' ' + word}]})}\n\n".encode() for word in words]


async def _replay(scope: Message, receive: Receive, send: Send) -> None:
    *chunks, last = (await receive())["chunks"]
    if caller := current_caller.get():
        caller.admit(Decision("marked"))
    await send({"type": "http.response.start", "status": 200, "headers": []})
    for chunk in chunks:
        await send({"type": "http.response.body", "body": chunk, "more_body": True})
    await send({"type": "http.response.body", "body": last})


async def _added(door: FrontDoor, bodies: list[list[bytes]]) -> list[float]:
    added = []
    for number in range(_REQUESTS):
        body = bodies[number % len(bodies)]
        added.append(await _milliseconds(door, body) - await _milliseconds(_replay, body))
    return added


async def _milliseconds(app: App, chunks: list[bytes]) -> float:
    async def receive() -> Message:
        return {"chunks": chunks}

    async def send(message: Message) -> None:
        return None

    scope = {"type": "http", "method": "POST", "path": "/v1/completions", "headers": [(b"x-api-key", b"t7")]}
    await asyncio.sleep(_SECONDS_BETWEEN)
    start = time.perf_counter()
    await app(scope, receive, send)
    return 1000 * (time.perf_counter() - start)
