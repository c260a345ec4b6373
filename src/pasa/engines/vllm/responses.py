"""The answers under way in one worker, whichever model runner it uses."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch

from pasa.engines import metrics
from pasa.engines.tensors import force_rows
from pasa.engines.vllm.admission import ticket_of
from pasa.engines.vllm.cuts import Cut, rows_of, shortlists
from pasa.errors import first_line
from pasa.profiles.profile import Profile
from pasa.schemes.protocol import Marker

# vLLM shows only the loggers under its own name.
log = logging.getLogger("vllm.pasa")


@dataclass
class Response:
    """One answer. `end_token` is what stops it if the marker fails."""

    cut: Cut
    nonce: int
    seeded: bool
    admitted: bool
    end_token: int
    marker: Marker | None = None
    position: int = -1
    failed: bool = False


# A place in the batch, the answer there, and its tokens so far.
Row = tuple[int, Response, Sequence[int]]


class Responses:
    def __init__(self, profile: Profile, end_token: int) -> None:
        self._profile, self._end_token = profile, end_token
        # Ranks see the same requests in the same order, so they count alike.
        self._serial = itertools.count(1)

    def open(self, params: Any, cut: Cut) -> Response | None:
        """None for a request that passes unmarked."""
        ticket = ticket_of(params)
        if ticket.exemption if ticket else params.temperature == 0:
            return None
        drawn = ticket.nonce if ticket else 0
        return Response(
            cut,
            # Siblings share a ticket, but vLLM gives each the next seed.
            nonce=drawn if params.seed is None else params.seed,
            seeded=params.seed is not None,
            admitted=ticket is not None,
            end_token=self._end_token if params.eos_token_id is None else params.eos_token_id,
        )

    def step(self, logits: torch.Tensor, rows: list[Row]) -> list[int]:
        """Pick a token for each of `rows`, and rule out all others in `logits`."""
        if not rows:
            return []
        places = [place for place, _, _ in rows]
        lists = shortlists(rows_of(logits, places), [response.cut for _, response, _ in rows])
        tokens = []
        for (_, response, history), shortlist in zip(rows, lists, strict=True):
            token = None
            if not response.failed:
                try:
                    token = self._marker(response, len(history)).choose(history, *shortlist.candidates())
                except Exception as error:
                    self._fail(response, error)
            tokens.append(response.end_token if token is None else token)
        force_rows(logits, places, tokens)
        return tokens

    def _marker(self, response: Response, position: int) -> Marker:
        """A seed repeats its answer. Siblings, and a marker that starts midway, get an index of their own.

        A step is repeated for each chunk in which vLLM reads a prompt, or reads a pre-empted answer again.
        The marker then starts afresh, because one that has been rewound keeps megabytes for the next time.
        """
        repeated, response.position = position <= response.position, position
        if response.marker is None or repeated:
            index = 0 if position == 0 and response.seeded else next(self._serial)
            response.marker = self._profile.scheme.marker(self._profile.key, response.nonce, index)
        return response.marker

    def _fail(self, response: Response, error: Exception) -> None:
        """A processor cannot fail one request: raising would stop the engine, for every caller."""
        response.failed, response.marker = True, None
        if response.admitted:
            metrics.count_failure()
            log.error("pasa ended an answer that it could not mark: %s", first_line(error))
