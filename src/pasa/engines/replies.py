"""The text in a server's reply, whole or streamed, in the OpenAI, Anthropic and Cohere formats."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

_TEXT_EVENTS = {"response.output_text.delta": False, "response.reasoning_text.delta": True}
# What reading JSON of another shape raises.
FOREIGN = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Answer(NamedTuple):
    """`visible` is what a reader is shown. Tool calls are in neither field."""

    visible: str = ""
    reasoning: str = ""


class _Piece(NamedTuple):
    text: str
    is_reasoning: bool = False


def parse(content: bytes) -> list[Any]:
    """The JSON of each event of a stream, or of a reply that came whole."""
    if content.lstrip().startswith((b"{", b"[")):
        return [json.loads(content)]
    payloads = [line[5:].strip() for line in content.splitlines() if line.startswith(b"data:")]
    return [json.loads(payload) for payload in payloads if payload not in (b"", b"[DONE]")]


def answers(replies: Iterable[Any]) -> list[Answer]:
    """One answer for each choice, in order. JSON of another shape may raise any of `FOREIGN`."""
    choices: defaultdict[int, list[_Piece]] = defaultdict(list)
    for reply in replies:
        if "choices" in reply:
            for choice in reply["choices"]:
                holder = choice.get("message") or choice.get("delta") or choice
                choices[choice.get("index", 0)].extend(_pieces(holder))
        elif pieces := list(_outside_choices(reply)):
            choices[0].extend(pieces)
    return [
        Answer(*("".join(text for text, kind in pieces if kind == wanted) for wanted in (False, True)))
        for _, pieces in sorted(choices.items())
    ]


def _outside_choices(reply: Any) -> Iterator[_Piece]:
    kind = reply.get("type")
    if kind in _TEXT_EVENTS:  # OpenAI's Responses, streamed
        yield _Piece(reply["delta"], _TEXT_EVENTS[kind])
    elif kind == "content_block_delta":  # Anthropic, streamed
        yield from _pieces(reply["delta"])
    elif kind == "content-delta":  # Cohere, streamed
        yield from _pieces(reply["delta"]["message"])
    elif kind in (None, "message"):  # any of the three, whole
        message = reply.get("message")
        yield from _pieces(reply.get("output") or (message if isinstance(message, dict) else reply))


def _pieces(node: Any, is_reasoning: bool = False) -> Iterator[_Piece]:
    """Content is a string, a block, or a list of blocks, and blocks may nest."""
    if isinstance(node, str):
        yield _Piece(node, is_reasoning)
    elif isinstance(node, list):
        for block in node:
            yield from _pieces(block, is_reasoning)
    elif node is not None:
        is_reasoning = is_reasoning or node.get("type") == "reasoning"
        yield from _pieces(
            node.get("reasoning") or node.get("reasoning_content") or node.get("thinking"), True
        )
        yield from _pieces(node.get("content") or node.get("text"), is_reasoning)
