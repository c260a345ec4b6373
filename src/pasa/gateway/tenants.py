"""Who is calling: the operator's file of tenants, their API keys and their policies."""

import hashlib
import hmac
import logging
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pasa import files
from pasa.engines.callers import TENANTS_VARIABLE, Caller
from pasa.engines.driver import KeySource
from pasa.engines.policy import Policy, check_floor, check_reasons, check_short
from pasa.errors import UsageError, first_line

SECRET_HEADER = b"pasa-gateway-secret"
MOST_BYTES = 16 * 2**20
Headers = Sequence[tuple[bytes, bytes]]

_FILE = f"the file in {TENANTS_VARIABLE}"
_TOP_SETTINGS = ("header", "header_secret_sha256", "require_tenant", "tenants")
_TENANT_SETTINGS = ("api_keys_sha256", "allow_unmarked", "lift_to", "count_only", "short_tokens")
_log = logging.getLogger("pasa")


class _Unknown(Exception):
    """The caller's tenant cannot be told. The message is for the caller."""


@dataclass(frozen=True)
class Tenants:
    """`owners` maps the SHA-256 of each API key to its tenant. `header` is in lower case."""

    default: Policy
    policies: Mapping[str, Policy]
    owners: Mapping[bytes, str]
    header: bytes | None
    secret_sha256: bytes
    required: bool

    def caller(self, keys: KeySource, headers: Headers) -> Caller:
        """An unknown caller is refused only if it asks for text, so health checks need no key."""
        try:
            tenant = self._from_gateway(headers) or self._from_api_key(headers)
            if tenant is None and self.required:
                raise _Unknown("this server marks answers by tenant, and knows of none for your request")
        except _Unknown as unknown:
            return Caller(keys, self.default, unknown=str(unknown))
        return Caller(keys, self.policies.get(tenant or "", self.default), tenant)

    def _from_gateway(self, headers: Headers) -> str | None:
        """Anyone can send a header, so it counts only beside the gateway's secret."""
        if self.header is None or not (name := _only(headers, self.header)):
            return None
        secret = _only(headers, SECRET_HEADER)
        if not (secret and hmac.compare_digest(hashlib.sha256(secret).digest(), self.secret_sha256)):
            raise _Unknown("only the operator's gateway may name a tenant")
        return name[:100].decode(errors="replace")

    def _from_api_key(self, headers: Headers) -> str | None:
        scheme, _, token = _only(headers, b"authorization").partition(b" ")
        key = token.strip() if scheme.lower() == b"bearer" else _only(headers, b"x-api-key")
        return self.owners.get(hashlib.sha256(key).digest()) if key else None


class TenantsFile:
    """Follows the file while the server runs. A damaged file changes nothing."""

    def __init__(self, path: Path, default: Policy, keys: KeySource) -> None:
        self._path, self._default, self._keys = path.absolute(), default, keys
        self._stamp = files.stamp(self._path)
        self._tenants = self._read()

    def caller(self, headers: Headers) -> Caller:
        if (stamp := files.stamp(self._path)) != self._stamp:
            self._stamp = stamp
            try:
                self._tenants = self._read()
            except UsageError as error:
                _log.error("%s (pasa keeps the tenants that it has)", error)
        return self._tenants.caller(self._keys, headers)

    def _read(self) -> Tenants:
        try:
            with self._path.open("rb") as stream:
                content = stream.read(MOST_BYTES + 1)
        except OSError as error:
            raise UsageError(f"{_FILE} cannot be read: {error.strerror}") from None
        tenants = parse(content, self._default)
        if keyless := tenants.policies.keys() - set(self._keys.for_marking().tenants):
            _log.warning("tenant %r is refused until `pasa tenants add` gives it a key", min(keyless))
        return tenants


def parse(content: bytes, default: Policy) -> Tenants:
    """A tenant's policy is `default`, but for the settings that it names. No error quotes a value."""
    if len(content) > MOST_BYTES:
        raise UsageError(f"{_FILE} may have {MOST_BYTES >> 20} MiB at most")
    try:
        top = tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{_FILE} is not TOML in UTF-8: {first_line(error)}") from None
    try:
        return _build(top, default)
    except UsageError as error:
        raise UsageError(f"in {_FILE}, {error}") from None


def _build(top: dict[str, Any], default: Policy) -> Tenants:
    _require_table("the top level", top, _TOP_SETTINGS)
    sections = top.get("tenants", {})
    if not isinstance(sections, dict):
        raise UsageError("each tenant must be a table, as in [tenants.acme]")
    policies: dict[str, Policy] = {}
    owners: dict[bytes, str] = {}
    for name, section in sections.items():
        place = f"tenants.{name}"
        _require_table(place, section, _TENANT_SETTINGS)
        policies[name] = _policy(place, section, default)
        listed = section.get("api_keys_sha256", [])
        for entry in listed if isinstance(listed, list) else [listed]:
            if owners.setdefault(digest := _digest(f"{place}.api_keys_sha256", entry), name) != name:
                raise UsageError(f"{name} and {owners[digest]} share an API key: give each its own")
    header = top.get("header")
    if header is None and not owners:
        raise UsageError("nothing tells tenants apart: set header, or list api_keys_sha256")
    if header is not None and not (isinstance(header, str) and re.fullmatch(r"[A-Za-z0-9_-]+", header)):
        raise UsageError("header must be the name of an HTTP header")
    return Tenants(
        default,
        policies,
        owners,
        header=header.lower().encode() if header else None,
        secret_sha256=_digest("header_secret_sha256", top.get("header_secret_sha256")) if header else b"",
        required=_switch("require_tenant", top.get("require_tenant", True)),
    )


def _policy(place: str, section: dict[str, Any], policy: Policy) -> Policy:
    for name, value in section.items():
        setting = f"{place}.{name}"
        if name == "allow_unmarked":
            policy = replace(policy, allowed=check_reasons(setting, value))
        elif name == "lift_to":
            policy = replace(policy, lift_to=None if value is False else check_floor(setting, value))
        elif name == "count_only":
            policy = replace(policy, count_only=_switch(setting, value))
        elif name == "short_tokens":
            policy = replace(policy, short_tokens=check_short(setting, value))
    return policy


def _require_table(place: str, table: object, settings: Sequence[str]) -> None:
    if not (isinstance(table, dict) and table.keys() <= set(settings)):
        raise UsageError(f"{place} must be a table with no settings but {', '.join(settings)}")


def _digest(setting: str, value: object) -> bytes:
    if not (isinstance(value, str) and re.fullmatch(r"[0-9a-fA-F]{64}", value.strip())):
        raise UsageError(f"{setting} must be the 64 hex digits from `printf %s SECRET | sha256sum`")
    return bytes.fromhex(value)


def _switch(setting: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise UsageError(f"{setting} must be true or false")
    return value


def _only(headers: Headers, name: bytes) -> bytes:
    """A gateway that adds its header to the caller's, and does not replace it, leaves two."""
    values = [value for each, value in headers if each == name]
    if len(values) > 1:
        raise _Unknown(f"the header {name.decode()} came more than once: send it once")
    return values[0].strip() if values else b""
