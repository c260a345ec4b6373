"""Secret keys and the noise derived from them, the same on every device."""

import hmac
import secrets
import threading
from collections.abc import Sequence

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from numpy.typing import NDArray

from pasa.core.arrays import Floats
from pasa.errors import UsageError

KEY_BYTES = 32
_TENANT = "tenant/"


class Key:
    """256 secret bits. Every use goes through a subkey, HMAC-SHA256(secret, "pasa/" + domain)."""

    __slots__ = ("_ciphers", "_secret")

    def __init__(self, secret: bytes) -> None:
        if not isinstance(secret, bytes) or len(secret) != KEY_BYTES:
            raise UsageError(f"a key is exactly {KEY_BYTES} bytes")
        self._secret = secret
        # Setting up a cipher costs as much as a thousand blocks, and threads cannot share one.
        self._ciphers = threading.local()

    @classmethod
    def generate(cls) -> "Key":
        return cls(secrets.token_bytes(KEY_BYTES))

    @property
    def id(self) -> str:
        """A public name for the key that reveals nothing of it."""
        return self.subkey("id")[:8].hex()

    def reveal(self) -> bytes:
        """The secret itself, for writing a keyring."""
        return self._secret

    def subkey(self, domain: str) -> bytes:
        return hmac.digest(self._secret, _label(domain), "sha256")

    def for_tenant(self, name: str) -> "Key":
        """A tenant's own key. It tells nothing of this key, or of another tenant's."""
        return Key(self.subkey(_TENANT + name))

    def uniforms(self, domain: str, message: bytes, count: int) -> Floats:
        """`count` values strictly inside (0, 1), from HMAC-SHA256 of `message` and a counter."""
        subkey = self.subkey(domain)
        stream = b"".join(
            hmac.digest(subkey, message + counter.to_bytes(4, "little"), "sha256")
            for counter in range(-(-count // 4))
        )
        return ((np.frombuffer(stream, "<u8")[:count] >> 12) + 0.5) / 2.0**52

    def blocks(self, domain: str, words: NDArray[np.uint32]) -> NDArray[np.uint16]:
        """AES-256 as a batched PRF: each row of four 32-bit words gives a row of eight 16-bit values."""
        if words.shape[-1] != 4:
            raise ValueError("a block is four words")
        ciphers: dict[str, CipherContext] = vars(self._ciphers)
        if domain not in ciphers:
            # ECB is the bare block function, and keeps no state between whole blocks. Nothing is encrypted.
            ciphers[domain] = Cipher(algorithms.AES(self.subkey(domain)), modes.ECB()).encryptor()
        stream = ciphers[domain].update(words.astype("<u4", copy=False).tobytes())
        return np.frombuffer(stream, "<u2").reshape(*words.shape[:-1], 8)

    def tenant_blocks(
        self, names: Sequence[str], domain: str, words: NDArray[np.uint32]
    ) -> NDArray[np.uint16]:
        """`for_tenant(name).blocks(domain, words)` for each name along a new first axis, with less set-up."""
        if words.shape[-1] != 4:
            raise ValueError("a block is four words")
        plain, label, mode = words.astype("<u4", copy=False).tobytes(), _label(domain), modes.ECB()
        streams = []
        for name in names:
            subkey = hmac.digest(self.subkey(_TENANT + name), label, "sha256")
            streams.append(Cipher(algorithms.AES(subkey), mode).encryptor().update(plain))
        return np.frombuffer(b"".join(streams), "<u2").reshape(len(names), *words.shape[:-1], 8)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and hmac.compare_digest(self._secret, other._secret)

    def __hash__(self) -> int:
        return hash(self._secret)

    def __repr__(self) -> str:
        return f"Key(id={self.id!r})"

    def __deepcopy__(self, memo: dict[int, object]) -> "Key":
        return self

    def __reduce__(self) -> str:
        # Pickles end up in job metadata and saved configs.
        raise TypeError("a Key is never pickled: pass the profile's path and load it on the other side")


def _label(domain: str) -> bytes:
    return b"pasa/" + domain.encode()
