"""Ed25519 seals on reports.

A seal covers bytes, not values, so there is no canonical form to agree on and no byte can change unseen.
Format 1 has two kinds of signed unit, and each ends in a JSON object whose last member is the seal:

    a line:  {...,"seal":"pasa-1.SIGNER.SIGNATURE"}\\n
    a page:  HTML, then \\n<!--pasa {"results":[...],"seal":"pasa-1.SIGNER.SIGNATURE"}-->\\n

The message is `_CONTEXT` followed by every byte of the unit before SIGNATURE. What follows it is fixed.
"""

import hashlib
import json
import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from pasa.errors import PasaError, UsageError
from pasa.files import write_atomically

Record = Mapping[str, Any]

_CONTEXT = b"pasa report\0"
_PAGE_OPENER, _PAGE_END, _LINE_END = b"\n<!--pasa ", b'"}-->\n', b'"}\n'
_SEAL = re.compile(rb'"seal":"pasa-1\.([0-9a-f]{16})\.([0-9a-f]{128})\Z')
_LATER_SEAL = re.compile(rb'"seal":"pasa-(?!1\.)[0-9]+\.')
_MAKE_ONE = "make a pair with `pasa signing-key FILE`"


class SealError(PasaError):
    """A report is not, byte for byte, what the key's holder signed."""


class Signer:
    """Holds a private key. `id` is a public name for it."""

    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key = key
        self.id = key_id(key.public_key())

    @classmethod
    def generate(cls) -> "Signer":
        return cls(Ed25519PrivateKey.generate())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Signer":
        path = Path(path)
        pem = _read_key(path)
        try:
            key = serialization.load_pem_private_key(pem, password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise UsageError(f"{path} is not an unencrypted Ed25519 private key in PEM: {_MAKE_ONE}")
        if os.name == "posix" and path.stat().st_mode & 0o004:
            logging.getLogger("pasa").warning("every user can read the signing key %s: chmod 600 it", path)
        return cls(key)

    def save(self, path: Path) -> Path:
        """Write the pair, and return where the public half went."""
        public = path.with_name(path.name.removesuffix(".pem") + ".pub.pem")
        for taken in filter(os.path.lexists, (path, public)):
            raise UsageError(f"{taken} exists, and reports may depend on it: choose a new file")
        private = self._key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, private, mode=0o600)
        write_atomically(public, self.public_pem)
        return public

    @property
    def public_pem(self) -> bytes:
        return self._key.public_key().public_bytes(
            serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
        )

    def sign_json(self, content: Record) -> bytes:
        """One line of JSON. `content` is a record, or holds a list of them under "results"."""
        return self._seal(b"", content) + _LINE_END

    def sign_page(self, page: str, records: Sequence[Record]) -> bytes:
        return self._seal(page.encode() + _PAGE_OPENER, {"results": records}) + _PAGE_END

    def _seal(self, before: bytes, content: Record) -> bytes:
        line = json.dumps({**content, "seal": f"pasa-1.{self.id}."}, separators=(",", ":"))
        # With no angle bracket in it, nothing in a record can close the page's comment.
        opened = line.removesuffix('"}').replace("<", "\\u003c").replace(">", "\\u003e")
        signed = before + opened.encode()
        return signed + self._key.sign(_CONTEXT + signed).hex().encode()


def default_signer() -> Signer:
    """The user's own key, made on first use. It is kept out of the profile, which travels to other hosts."""
    from filelock import FileLock

    try:
        folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "pasa"
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / "signing.pem"
        if not path.exists():
            with FileLock(folder / ".signing.lock"):
                if not path.exists():
                    print(
                        f"Made a signing key; its public half is {Signer.generate().save(path)}",
                        file=sys.stderr,
                    )
    except (OSError, RuntimeError) as error:
        logging.getLogger("pasa").warning(
            "no signing key can be kept (%s), so this run has its own: save its public half, or pass --sign",
            error,
        )
        return Signer.generate()
    return Signer.load(path)


def key_id(key: Ed25519PublicKey) -> str:
    return hashlib.sha256(key.public_bytes_raw()).hexdigest()[:16]


def load_public_key(path: Path) -> Ed25519PublicKey:
    pem = _read_key(path)
    try:
        key = serialization.load_pem_public_key(pem)
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise UsageError(f"{path} is not an Ed25519 public key in PEM: ask the signer for the .pub.pem file")
    return key


def verify(report: bytes, key: Ed25519PublicKey) -> list[Record]:
    """The records of a report whose every byte `key` vouches for. Anything else raises `SealError`."""
    try:
        return list(_records(report, key))
    except SealError:
        if _was_resaved(report, key):
            raise SealError(
                "its line endings or encoding were changed after signing: get the file as it was written"
            ) from None
        raise


def _records(report: bytes, key: Ed25519PublicKey) -> Iterator[Record]:
    if b'"seal":"pasa-' not in report:
        raise SealError("it has no seal: it was never signed, or was reformatted or cut short")
    if report.startswith(b"<"):
        _check(report, _PAGE_END, key, "the page")
        yield from json.loads(report.rpartition(_PAGE_OPENER)[2].removesuffix(b"-->\n"))["results"]
        return
    for number, line in enumerate(report.splitlines(keepends=True), 1):
        _check(line, _LINE_END, key, f"line {number}")
        content = json.loads(line)
        yield from content.get("results", [content])


def _check(unit: bytes, end: bytes, key: Ed25519PublicKey, name: str) -> None:
    altered = SealError(f"{name} was changed after signing")
    tail = unit[-1024:]
    seal = _SEAL.search(tail.removesuffix(end)) if tail.endswith(end) else None
    if seal is None:
        if _LATER_SEAL.search(tail):
            raise SealError(f"{name} was changed, or was signed by a later version of pasa: upgrade")
        raise altered
    signer, signature = (part.decode() for part in seal.groups())
    if signer != key_id(key):
        raise SealError(f"{name} names the signer {signer}, and this public key is {key_id(key)}")
    try:
        key.verify(bytes.fromhex(signature), _CONTEXT + unit[: -len(signature) - len(end)])
    except InvalidSignature:
        raise altered from None


def _was_resaved(report: bytes, key: Ed25519PublicKey) -> bool:
    """Whether an editor or a shell explains the failure. The report fails either way."""
    try:
        restored = (_as_utf8(report).replace(b"\r\n", b"\n")).rstrip() + b"\n"
        return restored != report and bool(list(_records(restored, key)))
    except SealError:
        return False


def _read_key(path: Path) -> bytes:
    try:
        return _as_utf8(path.read_bytes())
    except OSError as error:
        raise UsageError(f"cannot read the key {path} ({error.strerror}): check the path") from None


def _as_utf8(content: bytes) -> bytes:
    return content.decode(json.detect_encoding(content), "replace").encode()
