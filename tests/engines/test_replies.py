import json

import pytest

from pasa.engines.replies import Answer, answers, parse

BLOCKS = [{"type": "thinking", "thinking": "Hm"}, {"type": "text", "text": "Yes"}, {"type": "tool_use"}]
WHOLE = [
    {"choices": [{"message": {"reasoning": "Hm", "reasoning_content": "Hm", "content": "Yes"}}]},
    {"choices": [{"message": {"content": BLOCKS}}]},
    {"type": "message", "content": BLOCKS},
    {"message": {"content": BLOCKS}},
    {
        "text": {"format": {"type": "text"}},
        "reasoning": {"effort": "low"},
        "output": [
            {"type": "reasoning", "content": [{"type": "reasoning_text", "text": "Hm"}]},
            {"type": "message", "content": [{"type": "output_text", "text": "Yes"}]},
        ],
    },
]
STREAMS = [
    [{"choices": [{"delta": {"reasoning": "Hm"}}]}, {"choices": [{"text": "Yes"}]}, {"choices": []}],
    [
        {"type": "response.reasoning_text.delta", "delta": "Hm"},
        {"type": "response.output_text.delta", "delta": "Yes"},
        {"type": "response.output_text.done", "text": "Yes"},
        {"type": "response.completed", "response": WHOLE[-1]},
    ],
    [{"type": "content_block_delta", "delta": block} for block in BLOCKS],
    [{"type": "content-delta", "delta": {"message": {"content": block}}} for block in BLOCKS],
]


@pytest.mark.parametrize(
    "content",
    [json.dumps(reply, indent=1) for reply in WHOLE]
    + [
        ": ping\n\n" + "".join(f"event: x\r\ndata: {json.dumps(each)}\r\n\r\n" for each in events)
        for events in STREAMS
    ],
    ids=range(len(WHOLE + STREAMS)),
)
def test_every_format_gives_its_text_once_and_apart_from_the_reasoning(content):
    assert answers(parse(content.encode())) == [Answer("Yes", "Hm")]


def test_interleaved_choices_stay_apart():
    events = [
        {"choices": [{"index": index, "text": text}]} for index, text in zip((1, 0, 1), "abc", strict=True)
    ]
    assert answers(events) == [Answer("b"), Answer("ac")]
