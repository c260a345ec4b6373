"""A profile binds all that marking and detection must agree on."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from pasa.core.keys import Key
from pasa.core.semantic_map import SemanticMap
from pasa.errors import needs_extra
from pasa.profiles import storage
from pasa.profiles.keyring import find_keyring
from pasa.profiles.mapping import MapRecipe, build_map
from pasa.schemes import DEFAULT_SCHEME, build_scheme, complete_parameters
from pasa.schemes.protocol import Scheme

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Profile:
    """Get one from `create` or `load`. `name` is its folder's; `digest` identifies its content."""

    name: str
    model: str
    surrogate: str
    scheme_name: str
    scheme: Scheme = field(repr=False)
    tokenizer: Tokenizer = field(repr=False)
    map: SemanticMap = field(repr=False)
    keys: tuple[Key, ...] = field(repr=False)
    digest: str = ""
    keyring_path: Path | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        # All of a text is read, and "<|endoftext|>" in it is just text.
        self.tokenizer.no_truncation()
        self.tokenizer.no_padding()
        self.tokenizer.encode_special_tokens = True

    @property
    def key(self) -> Key:
        """The key that marks."""
        return self.keys[-1]

    @classmethod
    def load(cls, folder: PathLike, *, keyring: PathLike | None = None) -> "Profile":
        path = Path(folder)
        stored = storage.read(path)
        manifest = stored.manifest
        keyring_path, ring = find_keyring(path, manifest["digest"], Path(keyring) if keyring else None)
        return cls(
            name=Path(os.path.abspath(path)).name,  # noqa: PTH100 (a link's own name is the one users know)
            model=manifest["model"],
            surrogate=manifest["surrogate"],
            scheme_name=manifest["scheme"],
            scheme=build_scheme(manifest["scheme"], stored.map, manifest["parameters"]),
            tokenizer=stored.tokenizer,
            map=stored.map,
            keys=ring.keys,
            digest=manifest["digest"],
            keyring_path=keyring_path,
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

        `map_options` may hold `method`, `clusters`, `embedder`, `template` and `trust_remote_code`.
        """
        path, keyring_path = Path(folder), Path(keyring) if keyring else None
        storage.require_vacant(path, keyring_path)
        complete = complete_parameters(scheme, parameters or {})
        recipe = MapRecipe.for_scheme(scheme, **(map_options or {}))
        # Refuse useless parameters before the slow part.
        build_scheme(scheme, SemanticMap.of(range(min(recipe.clusters or 4, 10**6))), complete)
        with needs_extra("transformers"):
            from pasa import models

            model, surrogate = _lasting_name(model), _lasting_name(surrogate or model)
            tokenizer = models.load_tokenizer(model).backend_tokenizer
            if surrogate != model:
                models.require_same_vocabulary(tokenizer, surrogate, models.load_tokenizer(surrogate))
            semantic_map = build_map(tokenizer, surrogate, recipe, device)
        build_scheme(scheme, semantic_map, complete)
        settings = {
            "scheme": scheme,
            "parameters": complete,
            "model": model,
            "surrogate": surrogate,
            "map": asdict(recipe),
        }
        storage.write(path, settings, tokenizer, semantic_map, keyring_path)
        return cls.load(path, keyring=keyring_path)


def as_profile(profile: Profile | PathLike) -> Profile:
    return profile if isinstance(profile, Profile) else Profile.load(profile)


def _lasting_name(model: PathLike) -> str:
    """A relative folder would stop resolving as soon as the user changes directory."""
    return str(Path(model).resolve()) if Path(model).is_dir() else str(model)
