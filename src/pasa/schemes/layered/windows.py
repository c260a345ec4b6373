"""The windows in which a text is tested, and how the false-alarm budget is divided among its tests.

There are three kinds of test:

- one window, in any lane;
- a chain, which follows one response through its successive lanes, with a window for each segment;
- a pool of windows of one length, each in a different lane, as several answers in one document would be.

All of this depends on the text's length alone.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pasa.core.arrays import Floats, Ints

# Tokens. The longest is the default segment, since a longer window would cross into another lane.
_LENGTHS = (64, 128, 256, 512)
# Tokens. Shorter windows would cost a pool more than they bring.
_SHORTEST_POOLED = 128
# Tokens. The windows that start in one such stretch are scored by one matrix product.
_CHUNK = 1024
_MOST_LINKS = 8
# Parts of a segment. A link reaches so far past each of its boundaries, and chains lie so far apart.
_MARGIN, _SPACING = 1 / 16, 1 / 4
# A rewrite's length over its original's seldom lies outside these.
_LEAST_STRETCH, _MOST_STRETCH = 0.8, 1.1


@dataclass(frozen=True)
class _Budget:
    """`head` is the window that opens the text. `whole` is the chain of one whole response, unstretched."""

    head: float
    sliding: float = 0.0
    pools: float = 0.0
    whole: float = 0.0
    other_chains: float = 0.0


# Most texts are one whole answer, so that reading gets the largest share.
_ONE_WINDOW = _Budget(head=1.0)
_ONE_SEGMENT = _Budget(head=0.75, sliding=0.22, pools=0.03)
_SEGMENTS = _Budget(head=0.1, sliding=0.35, pools=0.1, whole=0.4, other_chains=0.05)


@dataclass(frozen=True)
class Chunk:
    """Some consecutive windows, and the tokens that they cover. `links` says which are links of a chain."""

    windows: slice
    start: int
    end: int
    links: Ints


@dataclass(frozen=True)
class Chains:
    """For each link: its window, and how many lanes it lies after its chain's first.

    `members` is (chains, links), with a 1 where the link belongs to the chain.
    """

    windows: Ints
    steps: Ints
    members: Floats
    log_share: Floats


@dataclass(frozen=True)
class Windows:
    """In order of start. `log_share` is the log of each one's part of the budget; a link has none of its own.

    Each of `pools` lists the windows of one length, and has `log_pool_share`.
    """

    starts: Ints
    ends: Ints
    log_share: Floats
    chunks: list[Chunk]
    chains: Chains
    pools: list[Ints]
    log_pool_share: float


def plan(length: int, segment: int, lanes: int) -> Windows:
    """The shares sum to 1 at most."""
    return (_cached_plan if length <= 4096 else _make_plan)(length, segment, min(lanes, _MOST_LINKS))


def _make_plan(length: int, segment: int, most_links: int) -> Windows:
    sizes = [size for size in _LENGTHS if size < 0.8 * length]
    reach = max(round(segment * (1 + _MARGIN)), _LENGTHS[0])
    chains = _chains(length, segment, most_links) if length > reach and most_links > 1 else []
    budget = _SEGMENTS if chains else _ONE_SEGMENT if sizes else _ONE_WINDOW

    # Columns: start, end, share, the length by which it is pooled, and for a link its chain and its step.
    rows = [np.array([[0, min(length, reach), budget.head, 0, -1, 0]])]
    for size in sizes:
        begins = np.minimum(np.arange(0, length - size // 2, size // 2), length - size)
        rest = [budget.sliding / len(sizes) / len(begins), size, -1, 0]
        rows.append(np.column_stack([begins, begins + size, np.tile(rest, (len(begins), 1))]))
    for number, chain in enumerate(chains):
        rows.append(
            np.array([[link.start, link.stop, 0, 0, number, step] for step, link in enumerate(chain)])
        )
    table = np.concatenate(rows)
    table = table[np.argsort(table[:, 0], kind="stable")]
    starts, ends, _, lengths, chain_of, steps = table.T.astype(np.int32, order="C")

    links, others = np.flatnonzero(chain_of >= 0), len(chains) - 1
    chain_shares = [budget.whole + budget.other_chains * (others == 0)] * bool(chains)
    chain_shares += [budget.other_chains / max(others, 1)] * others
    members = (chain_of[links] == np.arange(len(chains))[:, None]).astype(np.float32)
    pools: list[Ints] = [np.flatnonzero(lengths == size) for size in sizes if size >= _SHORTEST_POOLED]
    cuts = starts.searchsorted(np.arange(0, starts[-1] + _CHUNK + 1, _CHUNK)).tolist()
    with np.errstate(divide="ignore"):
        return Windows(
            starts=starts,
            ends=ends,
            log_share=np.log(table[:, 2]),
            chunks=[
                Chunk(
                    part, int(starts[part.start]), int(ends[part].max()), np.flatnonzero(chain_of[part] >= 0)
                )
                for part in map(slice, cuts, cuts[1:])
            ],
            chains=Chains(links, steps[links], members, np.log(chain_shares)),
            pools=pools,
            log_pool_share=float(np.log(budget.pools / max(len(pools), 1))),
        )


_cached_plan = lru_cache(maxsize=4096)(_make_plan)


def _chains(length: int, segment: int, most_links: int) -> list[list[range]]:
    """The links of each chain, starting with that of a whole response as it was written.

    Rewriting moves the boundaries between segments, the later ones furthest, so a long text is also tried
    stretched and shrunk. One that is not a response's start is tried with a shorter first segment.
    """
    boundaries = np.arange(1, most_links + 1)  # in segments
    # From one stretch to the next, the last boundary moves by the spacing.
    step = _SPACING / min(length / segment, most_links - 1)
    stretches = [*np.arange(1 - step, _LEAST_STRETCH, -step), *np.arange(1 + step, _MOST_STRETCH, step)]
    shifts = np.arange(_SPACING, 1, _SPACING).tolist() if length > 1.5 * segment else []
    guesses = [
        boundaries,
        *(boundaries * each for each in stretches),
        *(boundaries - each for each in shifts),
    ]
    margin, chains = round(segment * _MARGIN), []
    for guess in guesses:
        edges = [0, *np.round(guess * segment).astype(int).tolist()]
        spans = [(start, end) for start, end in itertools.pairwise(edges) if start + margin < length]
        chains.append([range(max(start - margin, 0), min(end + margin, length)) for start, end in spans])
    return chains
