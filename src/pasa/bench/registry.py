"""The schemes and attacks that a suite can name: ours, the baselines, and those of plug-in files."""

import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pasa.bench.interfaces import Resources
from pasa.bench.suite import STORED
from pasa.errors import UsageError, first_line
from pasa.schemes import SCHEMES

Factory = Callable[..., Any]


@dataclass(frozen=True)
class Built:
    """`identity` holds everything that the output depends on, and so names it in the cache."""

    value: Any
    identity: dict[str, Any]

    def prepare(self) -> None:
        """Let a scheme train or simulate before the clock starts."""
        getattr(self.value, "prepare", lambda: None)()


class Registry:
    def __init__(self, plugins: Iterable[Path] = ()) -> None:
        from pasa.bench.attacks import ATTACKS
        from pasa.bench.attacks.stored import StoredRewrite
        from pasa.bench.baselines import BASELINES
        from pasa.bench.excerpts import Excerpt

        self._factories: dict[str, dict[str, Factory]] = {
            "scheme": {**SCHEMES, **BASELINES},
            "attack": {**ATTACKS, "excerpt": Excerpt, STORED: StoredRewrite},
        }
        self._sources: dict[tuple[str, str], str] = {}
        for path in plugins:
            self._add_plugin(path)

    def factory(self, kind: str, name: str) -> Factory:
        known = self._factories[kind]
        if name not in known:
            raise UsageError(f"there is no {kind} {name!r}: choose from {', '.join(known)}, or add a plug-in")
        return known[name]

    def build(self, kind: str, name: str, first: Resources | Any, options: Mapping[str, Any]) -> Built:
        """`first` is a semantic map for our own schemes, and the resources for everything else."""
        factory = self.factory(kind, name)
        signature = inspect.signature(factory)
        try:
            signature.bind(first, **options)
        except TypeError as error:
            takes = ", ".join(list(signature.parameters)[1:]) or "no options"
            raise UsageError(f"{kind} {name!r} takes {takes} ({error})") from error
        value = factory(first, **options)
        identity = {"use": name, "parameters": {**options, **_parameters(value)}}
        if source := self._sources.get((kind, name)):
            identity["source"] = source
        return Built(value, identity)

    def _add_plugin(self, path: Path) -> None:
        if not path.is_file() or path.suffix != ".py":
            raise UsageError(f"the plug-in {path} must be a Python file")
        source = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        spec = importlib.util.spec_from_file_location(f"pasa_plugin_{source}", path)
        assert spec is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        try:
            # Not through the loader, whose bytecode cache can miss an edit made within the same second.
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
        except Exception as error:
            raise UsageError(
                f"the plug-in {path} fails: {type(error).__name__}: {first_line(error)}"
            ) from error
        offered = {kind: getattr(module, f"{kind.upper()}S", {}) for kind in self._factories}
        if not any(offered.values()) or not all(isinstance(each, dict) for each in offered.values()):
            raise UsageError(f"the plug-in {path} must define SCHEMES or ATTACKS, a dict of factories")
        for kind, factories in offered.items():
            if taken := set(factories) & set(self._factories[kind]):
                raise UsageError(f"the plug-in {path} reuses the {kind} name {taken.pop()!r}: pick another")
            self._factories[kind].update(factories)
            self._sources.update({(kind, name): source for name in factories})


def _parameters(value: object) -> dict[str, Any]:
    """Its plain attributes, so that a changed default is never served from the cache."""

    def plain(item: object) -> bool:
        return all(map(plain, item)) if isinstance(item, tuple) else isinstance(item, str | int | float)

    attributes = getattr(value, "__dict__", {})
    return {name: item for name, item in attributes.items() if plain(item) and name != "device"}
