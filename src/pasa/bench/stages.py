"""Generate and attack. Work is cached a batch at a time, so a killed run loses one batch at most."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, TypeVar

from pasa.bench.attacks import checks
from pasa.bench.attacks.stored import StoredRewrite
from pasa.bench.cache import digest
from pasa.bench.data import Row
from pasa.bench.decoding import PlainMarker, Writer
from pasa.bench.experiment import Experiment
from pasa.bench.interfaces import Sample
from pasa.bench.stored import StoredText
from pasa.bench.suite import UNMARKED, Table
from pasa.errors import PasaError, UsageError
from pasa.profiles.ring import DEFAULT_TENANT_LANES
from pasa.schemes import with_lanes
from pasa.schemes.protocol import Marker

T = TypeVar("T")

_SAMPLING = {"model", "temperature", "top_k", "top_p", "raw", "fixed_length"}


@dataclass(frozen=True)
class Text:
    """A sample and where it came from. `key` is the number of the key that marked it.

    `parts` are the rows of a store that it was joined from.
    """

    id: str
    group: str
    key: int
    sample: Sample
    generated_tokens: int = 0
    evidence: float = 0.0
    cpu_seconds: float = 0.0
    wall_seconds: float = 0.0
    tenant: str | None = None
    parts: tuple[StoredText, ...] = ()


def batches(items: Sequence[T], size: int) -> Iterator[tuple[int, Sequence[T]]]:
    return ((start, items[start : start + size]) for start in range(0, len(items), size))


def timed(work: Callable[[], list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """Add to each row its share of the time taken."""
    cpu, wall = time.process_time(), time.perf_counter()
    rows = work()
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return [{**row, "cpu_seconds": cpu / len(rows), "wall_seconds": wall / len(rows)} for row in rows]


def generate(experiment: Experiment, table: Table, scheme: str) -> list[Text]:
    """Every scheme gets the same prompts, keys and nonces. Each text is a request of its own."""
    rig, marker = experiment.suite.rigs[table.rig], experiment.suite.marker_of(scheme)
    built = None if marker == UNMARKED else experiment.scheme(table.rig, marker)
    tenants = tenant_names(table)

    def write(prompts: list[str], keys: list[int], nonces: list[int]) -> list[dict[str, Any]]:
        def start_marker(row: int) -> Marker:
            if built is None:
                return PlainMarker(nonces[row])
            scheme, key = built.value, experiment.key(keys[row])
            if tenants:
                scheme, key = (
                    with_lanes(scheme, DEFAULT_TENANT_LANES),
                    key.for_tenant(_tenant(tenants, nonces[row])),
                )
            return scheme.marker(key, nonces[row])

        if built:
            built.prepare()
        writer = experiment.hold(("writer", rig.model), lambda: Writer(rig.model, experiment.device))
        return timed(lambda: writer.write(prompts, rig, table.tokens, start_marker))

    texts = []
    for start, batch in batches(requests(experiment, table), rig.batch):
        prompts, keys = [row.prompt + rig.suffix for row, _ in batch], [key for _, key in batch]
        nonces = [
            int(digest([experiment.suite.seed, start + i, prompt])[:15], 16)
            for i, prompt in enumerate(prompts)
        ]
        settings = [
            rig.model_dump(include=_SAMPLING),
            built and built.identity,
            table.tokens,
            experiment.suite.seed,
            *([len(tenants)] if tenants else []),
        ]
        found = experiment.cache.get(
            "generate", [settings, prompts, keys, nonces], partial(write, prompts, keys, nonces)
        )
        for (row, key), prompt, nonce, made in zip(batch, prompts, nonces, found, strict=True):
            sample, tenant = Sample(made.pop("text"), prompt), _tenant(tenants, nonce) if tenants else None
            texts.append(Text(row.id, row.group, key, sample, made.pop("tokens"), **made, tenant=tenant))
    return texts


def tenant_names(table: Table) -> tuple[str, ...]:
    return tuple(f"tenant-{number}" for number in range(table.tenants)) if table.kind == "tenants" else ()


def _tenant(names: Sequence[str], nonce: int) -> str:
    """The low bits of a nonce choose the lane, so the tenant comes from others."""
    return names[(nonce >> 16) % len(names)]


def requests(experiment: Experiment, table: Table) -> list[tuple[Row, int]]:
    """Each text's prompt and key. When the prompts run out they are used again, under other keys."""
    name = experiment.suite.rigs[table.rig].data
    limit = experiment.suite.data[name].longest_prompt
    rows = [row for row in experiment.data(name).rows if len(row.prompt) <= limit]
    if not rows:
        raise UsageError(f"data set {name!r} has no prompt within {limit} characters: raise longest_prompt")
    if table.kind == "variety":
        return [(rows[0], 0)] * table.texts
    places = (divmod(number, len(rows)) for number in range(table.texts))
    return [(rows[place], (place + lap) % experiment.suite.keys) for lap, place in places]


def attack(experiment: Experiment, table: Table, texts: list[Text], name: str) -> list[Text]:
    for step in experiment.suite.attack_chain(name):
        built = experiment.attack(table.rig, step)
        if isinstance(built.value, StoredRewrite):
            texts = [replace(text, sample=built.value.of(text.parts)) for text in texts]
            continue
        edited = []
        for start, batch in batches(texts, experiment.suite.rigs[table.rig].batch):
            samples, seed = [text.sample for text in batch], experiment.suite.seed + start
            inputs = [built.identity, [asdict(sample) for sample in samples], seed]
            found = experiment.cache.get(
                "attack", inputs, partial(_edit, experiment, step, built.value, samples, seed)
            )
            for text, row in zip(batch, found, strict=True):
                span = row["span"] and tuple(row["span"])
                edited.append(replace(text, sample=Sample(row["text"], row["prompt"], span)))
        texts = edited
    return texts


def _edit(
    experiment: Experiment, name: str, edit: Any, samples: list[Sample], seed: int
) -> list[dict[str, Any]]:
    def work() -> list[dict[str, Any]]:
        edited = list(edit(samples, seed))
        if len(edited) != len(samples) or not all(isinstance(sample, Sample) for sample in edited):
            raise PasaError(f"attack {name!r} must return one Sample for each that it is given")
        return [asdict(sample) for sample in edited]

    experiment.release()  # the attack's own model needs the room
    return timed(work)


def check(experiment: Experiment, originals: list[Text], edited: list[Text]) -> list[dict[str, Any]]:
    """What the first few edits kept of their originals."""
    before = [text.sample.text for text in originals[: experiment.suite.checked]]
    after = [
        text.sample.text[slice(*text.sample.span or [None])] for text in edited[: experiment.suite.checked]
    ]

    def compare() -> list[dict[str, Any]]:
        name = experiment.suite.embedder
        embed = experiment.hold(("embedder", name), lambda: checks.load_embedder(name, experiment.device))
        return [asdict(each) for each in checks.check(before, after, embed)]

    return (
        experiment.cache.get("check", [experiment.suite.embedder, before, after], compare) if before else []
    )
