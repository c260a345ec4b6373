"""From stored texts to examples: what the detector sees of each clock, and the law of that clock's value."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tokenizers import Tokenizer
from tqdm import tqdm

from pasa import models
from pasa.bench.fitting.words import Usage, WordList
from pasa.bench.layered_planting import Clocks, draw_clocks
from pasa.bench.replays import SharedSurrogate
from pasa.bench.stored import Store, StoredText
from pasa.core.arrays import Floats, Ints
from pasa.core.semantic_map import SemanticMap
from pasa.detection.surrogate import Surrogate
from pasa.detection.tokens import tokenize
from pasa.profiles.tokenizer import for_whole_texts
from pasa.profiles.vocabulary import TokenSpeller, guess_frequency
from pasa.schemes.layered.layout import Layout, Names, is_wording
from pasa.schemes.layered.lexicon import Lexicon, Lookup
from pasa.schemes.layered.reading import observe
from pasa.schemes.layered.weights import fates, levels

CLEAN = "clean"
# Throw-away keys for each text.
_DRAWS = 64
# A text is read with a lexicon that was built without its fold, as a new text would be.
_FOLDS = 11
# Of so many texts, one is read with guessed frequencies, as under `--surrogate none`, and one with no
# knowledge of its words, as in another language.
_VARIANTS = 10


@dataclass(frozen=True)
class Rig:
    tokenizer: Tokenizer
    map: SemanticMap
    surrogate: Surrogate

    @classmethod
    def load(cls, semantic_map: SemanticMap, model: str, replays: Path, device: str | None) -> "Rig":
        tokenizer = for_whole_texts(models.load_tokenizer(model).backend_tokenizer)
        spelt = replace(semantic_map, speller=TokenSpeller(tokenizer))
        return cls(tokenizer, spelt, SharedSurrogate(replays, model, tokenizer, device))

    def encode(self, text: str) -> Ints:
        return tokenize(self.tokenizer, [text.strip()])[0]


@dataclass(frozen=True)
class Example:
    """The clocks of one version of one text that one `network` judges.

    `features` is (clocks, features), and `outcomes` (clocks, levels), the chance of each level of its value.
    """

    network: str
    text: StoredText
    edit: str
    features: Floats
    outcomes: Floats
    wording: Ints


def gather(store: Store, rigs: Mapping[str, Rig], words: WordList) -> tuple[Lexicon, list[Example]]:
    """The lexicon of all the texts, and the examples."""
    rows = {name: words.rows_of(rig.map) for name, rig in rigs.items()}
    usages = [_usage(store, text, rigs[text.rig], rows[text.rig]) for text in store.texts]
    folds = [words.lexicon([u for n, u in enumerate(usages) if n % _FOLDS != fold]) for fold in range(_FOLDS)]
    guessed = {name: replace(rig.map, frequency=guess_frequency(rig.tokenizer)) for name, rig in rigs.items()}
    lookups: dict[tuple[str, int, int], Lookup] = {}
    examples, rng = [], np.random.default_rng(0)
    for number, text in enumerate(tqdm(store.texts, desc="reading", unit="text", disable=None)):
        rig, fold, variant = rigs[text.rig], number % _FOLDS, min(number % _VARIANTS, 2)
        layout = Layout(guessed[text.rig] if variant == 0 else rig.map)
        lexicon = replace(folds[fold], words=[""]) if variant == 1 else folds[fold]
        lookup = lookups.setdefault((text.rig, fold, variant), Lookup(lexicon, layout.map))
        clocks = draw_clocks(layout, store.trace(text), _DRAWS, rng)
        for edit, version in {CLEAN: text.text, **text.rewrites}.items():
            tokens = rig.encode(version)
            seen = list(_seen(layout, lookup, tokens, None))
            # Replays are dear, and unedited chat is easy, so half of it is enough.
            if edit != CLEAN or text.rig != "chat" or number % 2 == 0:
                [(_, masses)] = rig.surrogate.replay([tokens], layout.map.clusters, as_answers=True)
                seen += _seen(layout, lookup, tokens, masses)
            for network, features, names in seen:
                wording = is_wording(names).astype(np.int64)
                examples.append(Example(network, text, edit, features, _outcomes(clocks, names), wording))
    return words.lexicon(usages), examples


def _usage(store: Store, text: StoredText, rig: Rig, rows: Ints) -> Usage:
    trace, paraphrase = store.trace(text), text.rewrites.get("paraphrase")
    steps, candidates, chances = trace.entries()
    before = np.r_[0, rows[trace.tokens[:-1]]][steps]
    chat = slice(None if text.rig == "chat" else 0)
    return Usage(
        before=before[chat],
        candidates=rows[candidates][chat],
        chances=chances[chat],
        original=np.unique(rows[trace.tokens]),
        paraphrase=None if paraphrase is None else np.unique(rows[rig.encode(paraphrase)]),
    )


def _seen(
    layout: Layout, lookup: Lookup, tokens: Ints, masses: Iterable[Floats] | None
) -> Iterator[tuple[str, Floats, Names]]:
    """For each network: the features and names of the clocks that count in a window on the whole text."""
    shown: dict[bool, list[Floats]] = {True: [], False: []}

    def note(features: Floats, present: bool) -> Ints:
        """In place of a class, give each clock its row: upward if present, and downward from -1 if not."""
        rows = sum(map(len, shown[present])) + np.arange(len(features))
        shown[present].append(features)
        return rows if present else ~rows

    found = observe(layout, lookup, tokens, masses, note)
    networks = {"model_free": True} if masses is None else {"present": True, "absent": False}
    for network, present in networks.items():
        chosen = (found.after < 0) & ((found.classes >= 0) == present)
        if chosen.any():
            rows = found.classes[chosen] if present else ~found.classes[chosen]
            yield network, np.concatenate(shown[present])[rows], found.names[chosen]


def _outcomes(clocks: Clocks, names: Names) -> Floats:
    """(names, levels). A clock that never ran in the first segment has the law of any other keyed value."""
    row_of = {clocks.names[row].tobytes(): row for row in np.flatnonzero(clocks.segments == 0)}
    rows = np.array([row_of.get(name.tobytes(), -1) for name in names])
    outcomes, ran = np.tile(fates()[0], (len(names), 1)), np.flatnonzero(rows >= 0)
    outcomes[ran] = 0
    np.add.at(outcomes, (ran[:, None], levels(clocks.values[rows[ran]])), 1 / _DRAWS)
    return outcomes.astype(np.float16)
