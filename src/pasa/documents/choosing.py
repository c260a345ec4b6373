"""Which of a record's strings are tested: those that the user named, or else those that look like texts."""

from collections.abc import Sequence
from itertools import groupby

from pasa.documents import columns
from pasa.documents.fields import Field, Path

_PHRASE_WORDS = 4
_MOST_LEARNT = 100


class Chooser:
    """For the records of one file. A field that has held prose is `learnt`, and then counts however short."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self._wanted = wanted
        self.learnt: set[str] = set()

    def choose(self, found: Sequence[Field], top: Path) -> list[Field]:
        """`top` is the path of the record itself."""
        return self._named(found) if self._wanted else self._likely(found, top)

    def _named(self, found: Sequence[Field]) -> list[Field]:
        chosen: dict[Path, Field] = {}
        for wanted in self._wanted:
            matches = [
                field
                for field in found
                if path_matches(field.path, wanted) and ("." in wanted or not repeats(field))
            ]
            exact = [field for field in matches if field.name == wanted]
            chosen.update((field.path, field) for field in exact or matches)
        return list(chosen.values())

    def _likely(self, found: Sequence[Field], top: Path) -> list[Field]:
        """All prose and every message. A record with neither falls back on ever weaker signs."""
        sure: list[Field] = []
        for _, together in groupby(found, lambda field: field.holder.path):
            sure += _of_one_object(list(together), top)
        if len(self.learnt) < _MOST_LEARNT:
            self.learnt.update(field.name for field in sure if not has_text_name(field))
        return (
            sure
            or [field for field in found if field.name == "text" and field.holder.path == top]
            or [field for field in found if has_text_name(field) or field.name in self.learnt]
            or [field for field in found if columns.has_words(field.text, _PHRASE_WORDS)]
        )


def _of_one_object(found: Sequence[Field], top: Path) -> list[Field]:
    holder = found[0].holder
    speaks = holder.author is not None
    exact = [field for field in found if field.name == "text" and field.text.strip()]
    if holder.beside is not None:
        # Under a `text` field, only another of that name is tested.
        return [field for field in exact if not repeats(field) and (speaks or columns.is_prose(field.text))]
    if exact and (holder.path == top or speaks or columns.has_words(exact[0].text, columns.SENTENCE_WORDS)):
        return exact
    return [
        field
        for field in found
        if (columns.is_prose(field.text) and columns.canonical(field.name) != "prompt")
        or (
            columns.reads_as_text(field.name, field.text)
            and (holder.path == top or columns.has_words(field.text, columns.SENTENCE_WORDS))
        )
        or (speaks and columns.canonical(field.name) in columns.MESSAGE_NAMES and field.text.strip())
    ]


def has_text_name(field: Field) -> bool:
    return columns.canonical(field.name) in columns.TEXT_NAMES


def repeats(field: Field) -> bool:
    """Many exports store a message a second time beneath itself, cut up for display."""
    holder = field.holder
    return holder.beside is not None and holder.author is None and field.text.strip() in holder.beside


def keys_of(path: Path) -> list[str]:
    return [step for step in path if isinstance(step, str)]


def path_matches(path: Path, wanted: str) -> bool:
    """Whether a path ends in a name, or in dotted steps. Indices may be left out, and `*` is any one step."""
    if len(path) > 1 and path[-1] == "parts" and path_matches(path[:-1], wanted):
        return True
    if any(columns.canonical(key) == columns.canonical(wanted) for key in keys_of(path)[-1:]):
        return True
    steps = wanted.split(".")
    for step in reversed(path):
        if steps and (steps[-1] == "*" or columns.canonical(str(step)) == columns.canonical(steps[-1])):
            steps.pop()
        elif steps and (isinstance(step, str) or steps[-1].isdecimal()):
            return False
    return not steps
