"""The part of detection that needs no key: from texts to a scheme's readings of them.

A text is cut into sections. Each section loses what is excluded, and gives one or two views. Each profile
tokenizes and reads each view, and that is a sample.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pasa.core.arrays import Ints
from pasa.detection.exclusions import Exclusions
from pasa.detection.normalise import View, views
from pasa.detection.sections import LONGEST, Section, groups, sections
from pasa.detection.tokens import tokenize
from pasa.profiles.profile import Profile
from pasa.results import Extent, Mode
from pasa.schemes.paper import Paper
from pasa.schemes.protocol import Scheme

if TYPE_CHECKING:
    from pasa.detection.surrogate import Surrogate

MIN_TOKENS = 20


@dataclass(frozen=True)
class SectionView:
    """One view of one section, without `excluded`, which is in the section's own offsets."""

    section: Section
    view: View
    excluded: list[Extent]


@dataclass(frozen=True)
class Sample:
    """`own_tokens` leaves out those that the next section reads again.

    `reading` is what the profile's scheme made of `tokens`, or None if there is too little to test.
    """

    source: SectionView
    profile: Profile
    tokens: Ints
    own_tokens: int
    reading: Any = None
    mode: Mode = "fast"


def samples(
    texts: Sequence[str],
    profiles: Sequence[Profile],
    load_surrogate: Callable[[Profile], "Surrogate | None"],
    prompts: Sequence[str | None] | None = None,
    exclusions: Exclusions | None = None,
) -> Iterator[Sample]:
    """Every sample of every text, in any order. A surrogate is asked for only if it has something to read."""
    for group in groups(sections(texts)):
        sources = [source for section in group for source in _views(section, exclusions)]
        for profile in profiles:
            long_enough = []
            for source, tokens in zip(sources, encode(profile, [s.view.text for s in sources]), strict=True):
                if len(tokens) >= MIN_TOKENS and not source.view.text.isspace():
                    long_enough.append((source, tokens))
                else:
                    yield Sample(source, profile, tokens, _own_tokens(profile, source, tokens))
            surrogate, leads = load_surrogate(profile) if long_enough else None, None
            if surrogate is not None and prompts is not None:
                leads = encode(profile, [_lead(source.section, prompts) for source, _ in long_enough])
            mode: Mode = "fast" if surrogate is None else "surrogate"
            for index, reading in read_all(
                profile.scheme, [tokens for _, tokens in long_enough], surrogate, leads
            ):
                source, tokens = long_enough[index]
                yield Sample(source, profile, tokens, _own_tokens(profile, source, tokens), reading, mode)


def encode(profile: Profile, texts: list[str]) -> list[Ints]:
    return tokenize(profile.tokenizer, texts)


def read_all(
    scheme: Scheme,
    texts: Sequence[Ints],
    surrogate: "Surrogate | None" = None,
    prompts: Sequence[Ints | None] | None = None,
) -> Iterator[tuple[int, Any]]:
    """Each text's index and its key-free reading, in any order."""
    if surrogate is None or scheme.groups is None:
        yield from enumerate(scheme.read(tokens) for tokens in texts)
        return
    # The paper's detector is kept as it was published, with the text alone.
    as_answers = not isinstance(scheme, Paper)
    for index, masses in surrogate.replay(texts, scheme.groups, prompts, as_answers):
        yield index, scheme.read(texts[index], masses)


def _views(section: Section, exclusions: Exclusions | None) -> list[SectionView]:
    every = views(section.text)
    excluded = exclusions.find(every[0]) if exclusions else []
    return [SectionView(section, view.without(excluded), excluded) for view in every]


def _lead(section: Section, prompts: Sequence[str | None]) -> str:
    """A prompt comes before the first section alone, and only its end fits in the surrogate."""
    return "" if section.start else views((prompts[section.item] or "")[-LONGEST:])[0].text


def _own_tokens(profile: Profile, source: SectionView, tokens: Ints) -> int:
    section, view = source.section, source.view
    if section.own == len(section.text):
        return len(tokens)
    [overlap] = encode(profile, [view.text[view.offset_of(section.own) :]])
    return max(len(tokens) - len(overlap), 0)
