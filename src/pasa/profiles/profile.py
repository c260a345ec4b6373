"""A profile binds all that marking and detection must agree on."""

import logging
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.errors import ProfileError, UsageError, needs_extra
from pasa.profiles import storage
from pasa.profiles.mapping import MapRecipe, build_map
from pasa.profiles.reasoning import reasoning_ends
from pasa.profiles.ring import DEFAULT_TENANT_LANES, KeyLife, Keyring
from pasa.profiles.ring_sources import Source, find_keyring, only_file
from pasa.profiles.strength import require_findable
from pasa.profiles.tokenizer import for_whole_texts
from pasa.schemes import DEFAULT_SCHEME, build_scheme, complete_parameters, with_lanes, with_reasoning_ends
from pasa.schemes.protocol import Scheme

PathLike = str | os.PathLike[str]
NO_SURROGATE = "none"
_LARGEST_DEFAULT_SURROGATE = 4e9
_ALWAYS_ACTIVE = KeyLife(created="", activated="")


@dataclass(frozen=True, eq=False)
class Profile:
    """Get one from `create` or `load`. `name` is its folder's; `digest` identifies its content.

    All of `keys` detect. With no `surrogate`, detection is model-free. `tenant` and `chosen_key` are set
    only by `for_marking`.
    """

    name: str
    model: str
    surrogate: str | None
    scheme_name: str
    scheme: Scheme = field(repr=False)
    tokenizer: Tokenizer = field(repr=False)
    map: SemanticMap = field(repr=False)
    keys: tuple[Key, ...] = field(repr=False)
    digest: str = ""
    keyring: Keyring | None = field(default=None, repr=False)
    keyring_sources: tuple[Source, ...] = field(default=(), repr=False)
    tenant: str | None = None
    chosen_key: Key | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "tokenizer", for_whole_texts(self.tokenizer))

    @cached_property
    def key(self) -> Key:
        """The key that marks: the tenant's own, if there is a tenant."""
        return self._ring_key if self.tenant is None else self._ring_key.for_tenant(self.tenant)

    @property
    def key_id(self) -> str:
        """The id that results give for text marked now. A tenant's key goes by that of the key it is from."""
        return self._ring_key.id

    @property
    def weights_id(self) -> str | None:
        """Names the learned weights with which this release detects, if the scheme has any."""
        return getattr(self.scheme, "weights_id", None)

    @property
    def keyring_path(self) -> Path | None:
        """The keyring's file, if the keys came from just one."""
        return only_file(self.keyring_sources)

    @property
    def markers_only(self) -> bool:
        """Whether the keyring is an export, which lacks the keys of earlier text."""
        return self.keyring is not None and self.keyring.markers_only

    @property
    def tenants(self) -> tuple[str, ...]:
        return self.keyring.tenants if self.keyring else ()

    @cached_property
    def tenant_scheme(self) -> Scheme:
        """What every tenant marks with. A reading by `scheme` serves it too."""
        return with_lanes(self.scheme, self.keyring.tenant_lanes if self.keyring else DEFAULT_TENANT_LANES)

    def life(self, key_id: str) -> KeyLife:
        """A key's state and dates. One that is in no keyring is active."""
        return self._lives.get(key_id, _ALWAYS_ACTIVE)

    def require_tenant(self, name: str) -> None:
        if not (self.keyring and isinstance(name, str) and name in self.keyring.tenant_set):
            raise UsageError(f"profile {self.name!r} has no tenant {name!r}: add it with `pasa tenants add`")

    def for_marking(self, tenant: str | None = None, key_id: str | None = None) -> "Profile":
        """A profile whose `key` and `scheme` mark for `tenant`, under `key_id` or else the active key."""
        key = self._ring_key if key_id is None else next((k for k in self.keys if k.id == key_id), None)
        if key is None:
            raise UsageError(f"profile {self.name!r} has no key {key_id!r}: give it the newest keyring")
        if tenant is None:
            return replace(self, chosen_key=key)
        self.require_tenant(tenant)
        return replace(self, chosen_key=key, tenant=tenant, scheme=self.tenant_scheme)

    def with_keyring(self, ring: Keyring) -> "Profile":
        return replace(self, keys=ring.keys, keyring=ring, chosen_key=None)

    @cached_property
    def _lives(self) -> dict[str, KeyLife]:
        return {entry.key.id: entry.life for entry in self.keyring.entries} if self.keyring else {}

    @cached_property
    def _ring_key(self) -> Key:
        active = (key for key in reversed(self.keys) if self.life(key.id).state == "active")
        if (key := self.chosen_key or next(active, None)) is None:
            raise ProfileError(f"no key of profile {self.name!r} is active: run `pasa keys rotate`")
        return key

    @classmethod
    def load(cls, folder: PathLike, *, keyring: PathLike | None = None) -> "Profile":
        path = Path(folder)
        stored = storage.read(path)
        manifest = stored.manifest
        found = find_keyring(path, manifest["digest"], Path(keyring) if keyring else None)
        scheme = build_scheme(manifest["scheme"], stored.map, manifest["parameters"])
        return cls(
            name=Path(os.path.abspath(path)).name,  # noqa: PTH100 (a link's own name is the one users know)
            model=manifest["model"],
            surrogate=manifest["surrogate"],
            scheme_name=manifest["scheme"],
            scheme=with_reasoning_ends(scheme, reasoning_ends(stored.tokenizer)),
            tokenizer=stored.tokenizer,
            map=stored.map,
            keys=found.ring.keys,
            digest=manifest["digest"],
            keyring=found.ring,
            keyring_sources=found.sources,
        )

    @classmethod
    def create(
        cls,
        folder: PathLike,
        model: str,
        *,
        surrogate: str | None = None,
        scheme: str = DEFAULT_SCHEME,
        parameters: Mapping[str, Any] | None = None,
        map_options: Mapping[str, Any] | None = None,
        keyring: PathLike | None = None,
        device: str | None = None,
    ) -> "Profile":
        """Make a profile with a new key. Of `model`, only the tokenizer is loaded if a surrogate is named.

        `surrogate` is the model itself by default, and "none" makes a profile that detects model-free.
        `map_options` may hold `method`, `clusters`, `embedder`, `template` and `trust_remote_code`.
        """
        path, keyring_path = Path(folder), Path(keyring) if keyring else None
        storage.require_vacant(path, keyring_path)
        complete = complete_parameters(scheme, parameters or {})
        recipe = MapRecipe.for_scheme(scheme, **(map_options or {}))
        # Refuse useless parameters before the slow part.
        require_findable(build_scheme(scheme, SemanticMap.of(range(recipe.expected_size)), complete))
        with needs_extra("transformers"):
            from pasa import models

            model = _lasting_name(model)
            tokenizer = models.load_tokenizer(model).backend_tokenizer
            surrogate = _choose_surrogate(model, surrogate)
            semantic_map = build_map(
                tokenizer, _counter_of_tokens(surrogate, tokenizer, scheme), recipe, device
            )
        require_findable(build_scheme(scheme, semantic_map, complete))
        settings = {
            "scheme": scheme,
            "parameters": complete,
            "model": model,
            "surrogate": surrogate,
            "map": asdict(recipe),
        }
        storage.write(path, settings, tokenizer, semantic_map, keyring_path)
        return cls.load(path, keyring=keyring_path or path / storage.KEYRING)


def as_profile(profile: Profile | PathLike) -> Profile:
    return profile if isinstance(profile, Profile) else Profile.load(profile)


def _choose_surrogate(model: str, named: str | None) -> str | None:
    from pasa import models

    if isinstance(named, str) and named.lower() == NO_SURROGATE:
        return None
    if not named and (size := models.parameter_count(model)) > _LARGEST_DEFAULT_SURROGATE:
        raise UsageError(
            f"{model!r} has {size / 1e9:.0f} billion parameters, and would be loaded now and for every "
            "detection: name a small model as --surrogate, or pass --surrogate none"
        )
    return _lasting_name(named or model)


def _counter_of_tokens(surrogate: str | None, tokenizer: Tokenizer, scheme: str) -> str | None:
    """The model that tells how frequent each token is: the surrogate, if it has the same tokens."""
    from pasa import models

    if surrogate is None:
        return None
    own = models.load_tokenizer(surrogate)
    if not models.vocabulary_difference(tokenizer, own):
        return surrogate
    if scheme == "paper":
        models.require_same_vocabulary(tokenizer, surrogate, own)
    models.parameter_count(surrogate)  # refuses, now, a model that cannot continue text
    logging.getLogger("pasa").warning(
        "the surrogate %r has another tokenizer: it will serve, but one with the model's own finds more",
        surrogate,
    )
    return None


def _lasting_name(model: PathLike) -> str:
    """A relative folder would stop resolving as soon as the user changes directory."""
    return str(Path(model).resolve()) if os.path.isdir(model) else str(model)  # noqa: PTH112
