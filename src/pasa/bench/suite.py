"""The suite format: one TOML file says what to measure."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from pasa.engines.sampling import why_unmarkable
from pasa.errors import UsageError, first_line

SHIPPED = Path(__file__).parent / "suites"
CLEAN, UNMARKED, HUMAN, STORED = "clean", "unmarked", "human", "stored"
# Every stored text is marked under a key of this seed.
STORED_SEED = 20261225

_LARGEST_FILE = 1 << 20

Count = Annotated[int, Field(ge=1, le=100_000)]
CountOrZero = Annotated[int, Field(ge=0, le=100_000)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Hub(_Section):
    """A data set on the Hugging Face hub. `prompt` and `text` name its columns."""

    path: str
    name: str | None = None
    split: str = "train"
    prompt: str | None = None
    text: str = "text"
    rows: Count = 2000


class Data(_Section):
    """`file` is used when there is a data folder; otherwise `hub`, or else `builtin`."""

    file: str | None = None
    hub: Hub | None = None
    builtin: Literal["python-docs"] | None = None
    kind: str | None = None
    where: dict[str, list[str]] = {}
    group: str | None = None
    reserve: CountOrZero = 0
    prompt_characters: Count = 150
    longest_prompt: Count = 1000


class Rig(_Section):
    """With a `store`, the texts are its rows that name this rig, and the settings for sampling do nothing."""

    model: str
    surrogate: str
    data: str
    judge: str | None = None
    suffix: str = ""
    temperature: float = Field(1.0, ge=0.05, le=10)
    top_k: CountOrZero = 0
    top_p: float = Field(1.0, ge=0.05, le=1)
    raw: bool = False
    fixed_length: bool = True
    batch: Annotated[int, Field(ge=1, le=1024)] = 48
    store: str | None = None
    share_replays: bool = False


class SchemeEntry(_Section):
    """`fast`, `surrogate` and `with_prompt` change only the detector, so such variants share their texts."""

    use: str
    options: dict[str, Any] = {}
    map: dict[str, Any] = {}
    texts_of: str | None = None
    fast: bool = False
    surrogate: str | None = None
    with_prompt: bool = False
    planted: bool = False


class AttackEntry(_Section):
    use: str
    options: dict[str, Any] = {}
    after: str = CLEAN


class Axis(_Section):
    """Makes a table an ablation plot, with one value for each of its schemes or attacks."""

    label: str
    over: Literal["schemes", "attacks"] = "schemes"
    values: list[float | str]


class Table(_Section):
    id: str = Field(pattern=r"^[\w.-]+$")
    title: str
    note: str = ""
    kind: Literal["detection", "false-alarms", "quality", "variety", "cost", "shading", "tenants"] = (
        "detection"
    )
    rig: str
    schemes: list[str] = Field(min_length=1)
    attacks: list[str] = Field([CLEAN], min_length=1)
    data: list[str] = []
    texts: Count = 96
    tokens: Count = 200
    whole_texts: bool = False
    negatives: CountOrZero = 192
    null_keys: Count = 8
    evidence_bands: list[Count] = []
    axis: Axis | None = None
    gaps: list[CountOrZero] = Field([80, 300], min_length=1)
    tenants: Count = 1000
    kinds: list[str] = []
    temperature: float | None = None
    join: Annotated[int, Field(ge=1, le=3)] = 1
    draws: Annotated[int, Field(ge=1, le=256)] = 8


class Suite(_Section):
    format: Literal[1]
    title: str
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    keys: Count = 8
    checked: CountOrZero = 24
    corpus: str
    embedder: str = "sentence-transformers/all-MiniLM-L6-v2"
    map: dict[str, Any] = {}
    plugins: list[str] = []
    data: dict[str, Data]
    rigs: dict[str, Rig]
    schemes: dict[str, SchemeEntry] = {}
    attacks: dict[str, AttackEntry] = {}
    tables: list[Table] = Field(min_length=1)

    def scheme(self, name: str) -> SchemeEntry:
        """A name with no entry is that scheme with its defaults."""
        return self.schemes.get(name) or SchemeEntry(use=name)

    def marker_of(self, name: str) -> str:
        return self.scheme(name).texts_of or name

    def attack_chain(self, name: str) -> dict[str, AttackEntry]:
        """The edits that `name` stands for, in the order in which they are made."""
        chain: dict[str, AttackEntry] = {}
        while name != CLEAN:
            if name in chain:
                raise ValueError(f"attack {name!r} comes after itself")
            chain[name] = self.attacks.get(name) or AttackEntry(use=name)
            name = chain[name].after
        return dict(reversed(chain.items()))

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        _require("data set", [self.corpus, *(rig.data for rig in self.rigs.values())], self.data)
        if taken := ({UNMARKED, HUMAN} & set(self.schemes)) | ({CLEAN} & set(self.attacks)):
            raise ValueError(f"the name {taken.pop()!r} is reserved")
        for name in self.attacks:
            self.attack_chain(name)
        if len({table.id for table in self.tables}) < len(self.tables):
            raise ValueError("two tables have the same id")
        for table in self.tables:
            _require("rig", [table.rig], self.rigs)
            _require("data set", table.data, self.data)
            if fault := _fault(table, self.rigs[table.rig]) or self._store_fault(table):
                raise ValueError(f"table {table.id!r} {fault}")
        return self

    def _store_fault(self, table: Table) -> str | None:
        chains = [[step.use for step in self.attack_chain(name).values()] for name in table.attacks]
        if not self.rigs[table.rig].store:
            uses = [
                *sorted(table.model_fields_set & {"kinds", "temperature", "join", "draws"}),
                *(["a stored attack"] if any(STORED in chain for chain in chains) else []),
                *(["planted"] if any(self.scheme(name).planted for name in table.schemes) else []),
            ]
            return f"uses {uses[0]}, which needs a rig with a store" if uses else None
        if table.kind not in ("detection", "false-alarms"):
            return f"is a {table.kind} table, which needs a rig that generates its own texts"
        if any(STORED in chain[1:] for chain in chains):
            return "has a stored attack after another attack: it can only come first"
        if any(self.scheme(name).with_prompt for name in table.schemes):
            return "has a scheme with_prompt, but a store holds no prompts"
        return None if self.seed == STORED_SEED else f"reads a store, whose keys need seed = {STORED_SEED}"


def _require(what: str, names: Iterable[str], known: Iterable[str]) -> None:
    if missing := sorted(set(names) - set(known)):
        raise ValueError(f"there is no {what} {missing[0]!r}: the suite defines {', '.join(known)}")


def _fault(table: Table, rig: Rig) -> str | None:
    controls = {"quality": {UNMARKED, HUMAN}, "variety": {UNMARKED}, "cost": {UNMARKED}}.get(
        table.kind, set()
    )
    if misplaced := ({UNMARKED, HUMAN} - controls) & set(table.schemes):
        return (
            f"cannot list {misplaced.pop()!r}: to test unmarked text, give a scheme texts_of = {UNMARKED!r}"
        )
    if table.kind != "detection" and (table.attacks != [CLEAN] or table.axis):
        return "is not a detection table, so it takes no attacks or axis"
    if any(len(set(names)) < len(names) for names in (table.schemes, table.attacks)):
        return "lists a scheme or an attack twice"
    if reason := why_unmarkable(rig.temperature, rig.top_k, rig.top_p):
        return f"has a useless rig: {reason}"
    if table.kind == "cost" and rig.share_replays:
        return "cannot time a rig with share_replays"
    if table.kind == "quality" and rig.judge is None:
        return "needs a rig with a judge"
    if table.axis and len(table.axis.values) != len(getattr(table, table.axis.over)):
        return f"needs one axis value for each of its {table.axis.over}"
    return None


def find_suite(name: str) -> Path:
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    path = shipped.get(name, Path(name))
    if not path.is_file():
        raise UsageError(f"there is no suite {name!r}: give a TOML file or one of {', '.join(shipped)}")
    return path


def load_suite(path: Path) -> Suite:
    if path.stat().st_size > _LARGEST_FILE:
        raise UsageError(f"{path} is not a suite: it is larger than 1 MiB")
    try:
        return Suite.model_validate(tomllib.loads(path.read_text("utf-8-sig")))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        message = fault["msg"].removeprefix("Value error, ")
        raise UsageError(f"{path}: {place + ': ' if place else ''}{message}") from error
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not valid UTF-8 TOML: {first_line(error)}") from error
