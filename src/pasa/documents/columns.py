"""What the name of a column or field says about it, and what counts as prose."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from pasa.errors import UnreadableError

# About the 20 tokens that a test needs, in any script.
PROSE_BYTES = 60
SENTENCE_WORDS = 8
_NAME_CHARACTERS, _SHOWN_CHARACTERS, _SHOWN_NAMES = 1000, 80, 12

# These hold what a message's own author says, even beside other texts.
MESSAGE_NAMES = frozenset({"text", "content", "body", "message", "parts", "messagetext", "bodytext"})
TEXT_NAMES = MESSAGE_NAMES | {
    *("texts", "fulltext", "completion", "response", "output", "answer", "essay", "article", "generatedtext"),
    *("outputtext", "responsetext", "review", "reviewtext", "comment", "submission", "reply", "feedback"),
}
# In order of preference.
AUTHOR_NAMES = (
    *("author", "sender", "sendername", "from", "speaker", "authorname", "username", "user", "reviewer"),
    *("student", "studentname", "actor", "role"),
)
TIME_NAMES = (
    *("timestamp", "date", "time", "createdat", "createtime", "created", "sentat", "sent", "timestampms"),
    *("ts", "datetime", "submittedat"),
)
_OTHER_NAMES = frozenset(
    {"id", "prompt", "question", "name", "title", "email", "rating", "score", "nr", "no"}
)
_ID = re.compile(
    r"(?i:([\w ]*[-_ .])?(id|uuid)([-_ ]?(number|no|nr)\.?)?|id[-_ ]\w+)"
    r"|\w*[a-z](Id|ID)|(?i:(student|user|review)id)"
)
_NOT_OWN_ID = re.compile(r"(?i)parent|reply|thread")


@lru_cache(maxsize=4096)
def _canonical(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold()) or name


def canonical(name: str) -> str:
    """A name without its letter case, spaces and separators."""
    return _canonical(name[:_NAME_CHARACTERS])


def find(names: Sequence[str], wanted: str) -> list[int]:
    """The places of a name. An exact match hides the looser ones."""
    exact = [place for place, name in enumerate(names) if name == wanted]
    loose = canonical(wanted)
    return exact or [place for place, name in enumerate(names) if canonical(name) == loose]


def first_of(names: Sequence[str], usual: Sequence[str]) -> list[int]:
    """The places of the `usual` names, in their order."""
    known = [canonical(name) for name in names]
    return [known.index(name) for name in usual if name in known]


def id_places(names: Sequence[str]) -> list[int]:
    """The places that may name a row: `id` itself, or else the likes of `student_id` and `Review ID`."""
    return (
        find(names, "id")
        or find(names, "uuid")
        or [place for place, name in enumerate(names) if _is_id(name)]
    )


def means_author(name: str) -> bool:
    """Whether grouping by this name falls back on whichever field names the sender or speaker."""
    return canonical(name) in ("author", "sender", "speaker", "from")


def is_by_author(name: str, texts: int) -> bool:
    """Of a review and the shop's reply, a row does not say which is by the person whom it names."""
    return texts == 1 or canonical(name) in ("text", "content", "body")


def is_known(name: str) -> bool:
    """Whether a cell reads like a heading."""
    plain = canonical(name)
    return any(plain in names for names in (TEXT_NAMES, AUTHOR_NAMES, TIME_NAMES, _OTHER_NAMES)) or _is_id(
        name
    )


def is_prose(value: object) -> bool:
    if not isinstance(value, str):
        return False
    if value.isascii():
        return len(value) >= PROSE_BYTES and (" " in value or "\n" in value.strip())
    return len(value[:PROSE_BYTES].encode(errors="replace")) >= PROSE_BYTES


def reads_as_text(name: str, value: str) -> bool:
    """Whether a value too short for prose is a text because of its name. An `article` is often a product."""
    plain = canonical(name)
    return plain in TEXT_NAMES and has_words(value, SENTENCE_WORDS if plain == "article" else 2)


def has_words(text: str, count: int) -> bool:
    return is_prose(text) or len(text.split(None, count)) >= count


def shown(name: str) -> str:
    return name if len(name) <= _SHOWN_CHARACTERS else name[: _SHOWN_CHARACTERS - 1] + "…"


def abridged(phrases: Iterable[str]) -> tuple[str, ...]:
    distinct = tuple(dict.fromkeys(phrases))
    more = len(distinct) - _SHOWN_NAMES
    return (*distinct[:_SHOWN_NAMES], f"{more:,} more") if more > 0 else distinct


def not_found(
    noun: str, wanted: Sequence[str], names: Iterable[str], option: str = "--text-column"
) -> UnreadableError:
    """Lists only names that the option would accept."""
    missing = f"no {noun} {' or '.join(map(repr, wanted))}" if wanted else f"no text {noun}"
    if listing := ", ".join(abridged(repr(shown(name)) for name in names)):
        return UnreadableError(f"there is {missing} among {listing}: name one with {option}")
    return UnreadableError(f"there is {missing}, and no other that holds text")


def _is_id(name: str) -> bool:
    return len(name) < 40 and _ID.fullmatch(name.strip()) is not None and not _NOT_OWN_ID.search(name)
