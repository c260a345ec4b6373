"""The tokens with which reasoning models pass from hidden reasoning to their answer."""

import re

from tokenizers import Tokenizer

# The spellings are those that vLLM's and SGLang's reasoning parsers look for.
_ENDS = re.compile(
    r"</(\w+[:|])?think([:_][^\s>]+)?>"  # </think> in most families; also </seed:think>, </ifm|think_fast>
    r"|\[/THINK\]"  # Mistral
    r"|<\|END_THINKING\|>"  # Cohere
    r"|<channel\|>"  # Gemma 4
    r"|<\|plamo:end_think:plamo\|>"
    r"|<\|(end|eom|end_message|close)\|>"  # gpt-oss, Muse, Inkling and Kimi K3 close each message so
)


def reasoning_ends(tokenizer: Tokenizer) -> frozenset[int]:
    """The ids of those that this tokenizer has as added tokens. Most other models have none."""
    added = tokenizer.get_added_tokens_decoder()
    return frozenset(token for token in added if _ENDS.fullmatch(tokenizer.id_to_token(token) or ""))
