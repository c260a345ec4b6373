"""Generate and attack. Work is cached a batch at a time, so a killed run loses one batch at most."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, TypeVar

from pasa.bench.attacks import checks
from pasa.bench.cache import digest
from pasa.bench.data import Row
from pasa.bench.decoding import PlainMarker, Writer
from pasa.bench.interfaces import Sample
from pasa.bench.suite import UNMARKED, Table
from pasa.bench.workshop import Workshop
from pasa.errors import PasaError, UsageError
from pasa.schemes.protocol import Marker

T = TypeVar("T")

_SAMPLING = {"model", "temperature", "top_k", "top_p", "raw", "fixed_length"}


@dataclass(frozen=True)
class Text:
    """A sample and where it came from. `key` is the number of the key that marked it."""

    id: str
    group: str
    key: int
    sample: Sample
    generated_tokens: int = 0
    evidence: float = 0.0
    cpu_seconds: float = 0.0
    wall_seconds: float = 0.0


def batches(items: Sequence[T], size: int) -> Iterator[tuple[int, Sequence[T]]]:
    return ((start, items[start : start + size]) for start in range(0, len(items), size))


def timed(work: Callable[[], list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """Add to each row its share of the time taken."""
    cpu, wall = time.process_time(), time.perf_counter()
    rows = work()
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return [{**row, "cpu_seconds": cpu / len(rows), "wall_seconds": wall / len(rows)} for row in rows]


def generate(shop: Workshop, table: Table, scheme: str) -> list[Text]:
    """Every scheme gets the same prompts, keys and nonces. Each text is a request of its own."""
    rig, marker = shop.suite.rigs[table.rig], shop.suite.marker_of(scheme)
    built = None if marker == UNMARKED else shop.scheme(table.rig, marker)

    def write(prompts: list[str], keys: list[int], nonces: list[int]) -> list[dict[str, Any]]:
        def start_marker(row: int) -> Marker:
            return built.value.marker(shop.key(keys[row]), nonces[row]) if built else PlainMarker(nonces[row])

        if built:
            built.prepare()
        writer = shop.hold(("writer", rig.model), lambda: Writer(rig.model, shop.device))
        return timed(lambda: writer.write(prompts, rig, table.tokens, start_marker))

    texts = []
    for start, batch in batches(_requests(shop, table), rig.batch):
        prompts, keys = [row.prompt + rig.suffix for row, _ in batch], [key for _, key in batch]
        nonces = [
            int(digest([shop.suite.seed, start + i, prompt])[:15], 16) for i, prompt in enumerate(prompts)
        ]
        settings = [
            rig.model_dump(include=_SAMPLING),
            built and built.identity,
            table.tokens,
            shop.suite.seed,
        ]
        found = shop.cache.get(
            "generate", [settings, prompts, keys, nonces], partial(write, prompts, keys, nonces)
        )
        for (row, key), prompt, made in zip(batch, prompts, found, strict=True):
            sample = Sample(made.pop("text"), prompt)
            texts.append(Text(row.id, row.group, key, sample, made.pop("tokens"), **made))
    return texts


def _requests(shop: Workshop, table: Table) -> list[tuple[Row, int]]:
    """Each text's prompt and key. When the prompts run out they are used again, under other keys."""
    name = shop.suite.rigs[table.rig].data
    limit = shop.suite.data[name].longest_prompt
    rows = [row for row in shop.data(name).rows if len(row.prompt) <= limit]
    if not rows:
        raise UsageError(f"data set {name!r} has no prompt within {limit} characters: raise longest_prompt")
    if table.kind == "variety":
        return [(rows[0], 0)] * table.texts
    places = (divmod(number, len(rows)) for number in range(table.texts))
    return [(rows[place], (place + lap) % shop.suite.keys) for lap, place in places]


def attack(shop: Workshop, table: Table, texts: list[Text], name: str) -> list[Text]:
    for step in shop.suite.attack_chain(name):
        built = shop.attack(table.rig, step)
        edited = []
        for start, batch in batches(texts, shop.suite.rigs[table.rig].batch):
            samples, seed = [text.sample for text in batch], shop.suite.seed + start
            inputs = [built.identity, [asdict(sample) for sample in samples], seed]
            found = shop.cache.get("attack", inputs, partial(_edit, shop, step, built.value, samples, seed))
            for text, row in zip(batch, found, strict=True):
                span = row["span"] and tuple(row["span"])
                edited.append(replace(text, sample=Sample(row["text"], row["prompt"], span)))
        texts = edited
    return texts


def _edit(shop: Workshop, name: str, edit: Any, samples: list[Sample], seed: int) -> list[dict[str, Any]]:
    def work() -> list[dict[str, Any]]:
        edited = list(edit(samples, seed))
        if len(edited) != len(samples) or not all(isinstance(sample, Sample) for sample in edited):
            raise PasaError(f"attack {name!r} must return one Sample for each that it is given")
        return [asdict(sample) for sample in edited]

    shop.release()  # the attack's own model needs the room
    return timed(work)


def check(shop: Workshop, originals: list[Text], edited: list[Text]) -> list[dict[str, Any]]:
    """What the first few edits kept of their originals."""
    before = [text.sample.text for text in originals[: shop.suite.checked]]
    after = [text.sample.text[slice(*text.sample.span or [None])] for text in edited[: shop.suite.checked]]

    def compare() -> list[dict[str, Any]]:
        name = shop.suite.embedder
        embed = shop.hold(("embedder", name), lambda: checks.load_embedder(name, shop.device))
        return [asdict(each) for each in checks.check(before, after, embed)]

    return shop.cache.get("check", [shop.suite.embedder, before, after], compare) if before else []
