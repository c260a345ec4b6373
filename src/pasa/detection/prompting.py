"""What a chat surrogate reads before a text, so that it expects what the served model expected.

An answer's topic words were easy for the model, which had them in its prompt, and so they hold no evidence.
To a surrogate with no prompt they look like the most telling words of all. A guessed prompt corrects that.
"""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from jinja2 import TemplateError
from tokenizers import Tokenizer

from pasa.core.arrays import Ints
from pasa.profiles.tokenizer import for_whole_texts

_WORD = re.compile(r"\w{4,24}")
# Words that share so many first letters count as one.
_STEM = 6
_TOPIC_WORDS = 7
# Long words. A word that first comes so much later must be used twice as often to rank as high.
_EARLY = 9
_PLACEHOLDER = "PASA-PROMPT"
# Some templates print today's date, but a text must get the same p-value on any day.
_FIXED_DATE = "{% macro strftime_now(form) %}1 January 2026{% endmacro %}"


def guess_prompt(text: str) -> str:
    """A request that names the words which come early and often."""
    words = _WORD.findall(text)
    stems = [word.lower()[:_STEM] for word in words]
    ranks = {stems.index(stem): count for stem, count in Counter(stems).items()}
    places = sorted(ranks, key=lambda place: -ranks[place] / (place + _EARLY))[:_TOPIC_WORDS]
    return f"Write about {' '.join(words[place] for place in sorted(places))}. Explain in detail."


@dataclass(frozen=True)
class ChatFrame:
    """The ids that a chat template puts before and after the user's words."""

    before: list[int]
    after: list[int]
    tokenizer: Tokenizer

    @classmethod
    def of(cls, tokenizer: Any) -> "ChatFrame | None":
        """`tokenizer` is one of transformers'. There is no frame if it has no template that works."""
        user = {"role": "user", "content": _PLACEHOLDER}
        # An empty system message displaces a long default one, but some templates refuse any.
        for messages in ([{"role": "system", "content": ""}, user], [user]):
            try:
                text = tokenizer.apply_chat_template(
                    messages,
                    tokenize=False,
                    add_generation_prompt=True,
                    enable_thinking=False,
                    chat_template=_FIXED_DATE + tokenizer.get_chat_template(),
                )
                before, after = (
                    tokenizer.encode(p, add_special_tokens=False) for p in text.split(_PLACEHOLDER)
                )
            except (TemplateError, ValueError, TypeError):
                continue
            if before or after:
                return cls(before, after, for_whole_texts(tokenizer.backend_tokenizer))
        return None

    def lead(self, prompt: str, room: int) -> Ints:
        """At most `room` ids. A long prompt keeps its end."""
        words = self.tokenizer.encode(prompt, add_special_tokens=False).ids
        spare = max(room - len(self.before) - len(self.after), 1)
        return np.array([*self.before, *words[-spare:], *self.after][-room:], np.int64)
