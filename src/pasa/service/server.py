"""Bind a socket, find a signing key, and run uvicorn."""

import socket
import sys
from pathlib import Path

import uvicorn

from pasa.errors import UsageError
from pasa.reports.signing import Signer, default_signer
from pasa.service.access import is_loopback
from pasa.service.app import create_app
from pasa.service.connection import Connection
from pasa.service.intake import Intake
from pasa.service.settings import Settings

_GRACE_SECONDS = 10


def serve(settings: Settings, host: str, port: int, signing_key: Path | None = None) -> None:
    if settings.tokens is None and not is_loopback(host):
        raise UsageError(f"serving on {host!r} needs --tokens FILE: an open detector helps forgers")
    signer = Signer.load(signing_key) if signing_key else None
    with _listen(host, port) as listener:
        intake = Intake(settings)
        try:
            signer = signer or default_signer()
            config = uvicorn.Config(
                create_app(intake, signer),
                http=Connection.allowing(settings.limits.header_seconds),
                log_level="warning",
                access_log=False,  # a caller may put text in a URL
                proxy_headers=False,
                server_header=False,
                ws="none",
                timeout_graceful_shutdown=_GRACE_SECONDS,
            )
            address = f"[{host}]" if ":" in host else host
            print(
                f"Listening on http://{address}:{listener.getsockname()[1]} "
                f"({'model-free' if settings.fast else 'with the surrogate'}, signer {signer.id})",
                file=sys.stderr,
                flush=True,
            )
            uvicorn.Server(config).run([listener])
        finally:
            intake.close()


def _listen(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise UsageError(f"a port lies between 0 and 65535, not {port}")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise UsageError(f"cannot listen ({error.strerror}): choose another --host or --port") from error
    # Connections inherit this. Without it, a body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
