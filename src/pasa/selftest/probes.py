"""The requests of one self-test."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from pasa.detection.detector import Detector
from pasa.engines.replies import Answer
from pasa.selftest.check import Probe, prompt
from pasa.selftest.endpoint import Endpoint, RefusalError, Reply

# A server with no reasoning parser leaves the reasoning in the answer. The template may have opened the tag.
_THINKING = re.compile(r"\A(?:.*?</think>|\s*<think>.*)", re.DOTALL)


@dataclass(frozen=True)
class Plan:
    """With no `model`, the first that the server lists is asked."""

    model: str | None
    count: int
    max_tokens: int
    temperature: float
    seed: int | None
    raw: bool


def probe(endpoint: Endpoint, detector: Detector, plan: Plan) -> Iterator[Probe]:
    """`plan.count` stories, a greedy request, and one with the server's defaults.

    They go one at a time: llama-cpp-python's server drops a stream when another request arrives.
    """
    base = {"model": plan.model or endpoint.first_model(), "max_tokens": plan.max_tokens}

    def settings(number: int, **more: float) -> dict[str, object]:
        return {**base, **more, **({} if plan.seed is None else {"seed": plan.seed + number})}

    def examined(kind: str, reply: Reply) -> Probe:
        visible, reasoning = _apart(reply.answer)
        return Probe(kind, reply, detector.detect(visible), detector.detect(reasoning) if reasoning else None)

    for number in range(plan.count):
        streamed = number % 2 == 1
        sampled = settings(number, temperature=plan.temperature)
        reply = endpoint.ask(prompt(number, plan.raw), sampled, plan.raw, streamed)
        yield examined("streamed" if streamed else "whole", reply)
    for kind, asked in (("greedy", settings(plan.count, temperature=0)), ("defaults", settings(plan.count))):
        try:
            yield examined(kind, endpoint.ask(prompt(plan.count, plan.raw), asked, plan.raw, stream=False))
        except RefusalError as error:
            yield Probe(kind, Reply(refusal=error.words))


def _apart(answer: Answer) -> Answer:
    if thinking := _THINKING.match(answer.visible):
        return Answer(answer.visible[thinking.end() :], answer.reasoning + thinking[0])
    return answer
