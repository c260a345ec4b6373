"""One round of the layered race: four kernels that choose one token for each answer in the batch.

`schemes/layered/marker.py` explains the race, and `kernels/cpu.py` is the same computation in NumPy.

1. `normalise` finds each block's largest logit and total weight, and sets a new segment's meaning clocks.
2. `add_rates` adds each token's rate to its clock. Most tokens of a row have none, and cost one read.
3. `race` finds the winning clock and its token, and runs the wording clocks down.
4. `commit` runs the meaning clocks down, and leaves the row one possible token.

A grid is blocks of the vocabulary by answers, so that one answer's programs run together. `cursor`
[answers] holds the row that each answer has reached, or -1. Sums across programs are of whole numbers, so
their order cannot matter, and tensor-parallel ranks agree bit for bit.

Clock b < 256 is bucket b's wording clock, and clock 256 + k is cluster k's meaning clock.

| Table | Shape | Holds |
|---|---|---|
| `clusters`, `fragments` | [width] | each token's entry in the map |
| `ends` | [width] | whether each token ends reasoning |
| `members`, `bucket_starts` | [width], [257] | the tokens in order of bucket, and where each bucket starts |
| `meaning` | [slots, CLUSTERS] | what is left on each meaning clock; infinite if common or spent |
| `contexts` | [slots, SEGMENT] | the context at each step of this segment |
| `wording` | [slots, SEGMENT, 256] | a context's clocks, at the step where it first came |
| `rates` | [slots, 256 + CLUSTERS] | each clock's rate in this round; zero between rounds |
| `weights`, `soonest` | [answers, 2, BLOCKS], [answers, BLOCKS] | what each block found |
"""

import triton
import triton.language as tl

from pasa.kernels.gpu import noise, state
from pasa.kernels.gpu.aes import keyed_values

_BLOCK_AXIS, _ANSWER_AXIS = tl.constexpr(0), tl.constexpr(1)
_INFINITY = tl.constexpr(float("inf"))
_NEVER = tl.constexpr(2**63 - 1)
_TINY = tl.constexpr(1e-30)
_HUGE = tl.constexpr(1e30)
_WORDING_FLAG = tl.constexpr(2**31)
# Clusters or tokens that one program takes at a time, where it has to loop.
_TILE = tl.constexpr(512)

# Engines hand over slices of their own tensors, and batches of any size. Neither may cause a new compilation.
_VARYING = ["row_count", "scaled", "opening"]
_SLICES = ["cursor", "slots", "positions", "previous", "offsets"]


@triton.jit
def _locate(cursor: tl.tensor, slots: tl.tensor, positions: tl.tensor, integers: tl.tensor) -> tuple:
    """This answer's row and slot, and whether there is a token to choose."""
    row = tl.load(cursor + tl.program_id(_ANSWER_AXIS)).to(tl.int64)
    slot = tl.load(slots + row, mask=row >= 0, other=-1).to(tl.int64)
    own = integers + tl.maximum(slot, 0) * state.INTEGERS
    is_due = tl.load(positions + row, mask=row >= 0, other=-1) >= tl.load(own + state.FIRST_POSITION)
    return row, slot, (slot >= 0) & (tl.load(own + state.IS_OPEN) != 0) & is_due


@triton.jit
def _scale(floats: tl.tensor, slot: tl.tensor, scaled: tl.tensor) -> tl.tensor:
    return tl.where(scaled != 0, 1.0, tl.load(floats + slot * state.FLOATS + state.SCALE))


@triton.jit
def _normaliser(weights: tl.tensor, scale: tl.tensor, BLOCKS: tl.constexpr) -> tuple:
    """The row's largest logit and its total weight. NaN, +inf and an empty row all spoil the total."""
    blocks = tl.arange(0, triton.next_power_of_2(BLOCKS))
    at = weights + tl.program_id(_ANSWER_AXIS) * 2 * BLOCKS + blocks
    tops = tl.load(at, mask=blocks < BLOCKS, other=-_INFINITY)
    top = tl.max(tops)
    total = tl.sum(tl.load(at + BLOCKS, mask=blocks < BLOCKS, other=0.0) * tl.exp((tops - top) * scale))
    return top, total, (total > 0.0) & (total < _INFINITY)


@triton.jit
def _ranked(times: tl.tensor, names: tl.tensor, entered: tl.tensor) -> tl.tensor:
    """The least time in the high half of a word, and its name in the low half. Ties go to the lower name."""
    words = times.to(tl.int32, bitcast=True).to(tl.int64) << 32 | names.to(tl.int64)
    return tl.min(tl.where(entered, words, _NEVER))


@triton.jit
def _step(
    own: tl.tensor,
    row: tl.tensor,
    positions: tl.tensor,
    previous: tl.tensor,
    ends: tl.tensor,
    WIDTH: tl.constexpr,
    SEGMENT: tl.constexpr,
) -> tuple:
    """The number of this row's step, and whether the token before it ends reasoning.

    The first such token skips the rest of the segment, unless that is in the last unused lane.
    """
    step, latest = tl.load(own + state.STEPS), tl.load(previous + row)
    has_begun = tl.load(positions + row) >= tl.load(own + state.PROMPT_LENGTH)
    is_end = tl.load(ends + latest, mask=has_begun & (latest >= 0) & (latest < WIDTH), other=0) != 0
    begun = (step + SEGMENT - 1) // SEGMENT
    skips = is_end & (tl.load(own + state.HAS_REASONED) == 0) & (begun != tl.load(own + state.LANES))
    return tl.where(skips, begun * SEGMENT, step), is_end


@triton.jit
def _lane(own: tl.tensor, step: tl.tensor, SEGMENT: tl.constexpr) -> tl.tensor:
    lanes = tl.load(own + state.LANES)
    return (tl.load(own + state.NONCE) % lanes + step // SEGMENT) % lanes


@triton.jit(do_not_specialize=_VARYING, do_not_specialize_on_alignment=_SLICES)
def normalise(
    logits: tl.tensor,
    stride: tl.tensor,
    scaled: tl.tensor,
    cursor: tl.tensor,
    slots: tl.tensor,
    positions: tl.tensor,
    previous: tl.tensor,
    ends: tl.tensor,
    integers: tl.tensor,
    floats: tl.tensor,
    weights: tl.tensor,
    meaning: tl.tensor,
    rare: tl.tensor,
    aes: tl.tensor,
    WIDTH: tl.constexpr,
    CLUSTERS: tl.constexpr,
    SEGMENT: tl.constexpr,
    BLOCK: tl.constexpr,
    BLOCKS: tl.constexpr,
) -> None:
    row, slot, is_live = _locate(cursor, slots, positions, integers)
    if is_live:
        block = tl.program_id(_BLOCK_AXIS)
        tokens = block * BLOCK + tl.arange(0, BLOCK)
        values = tl.load(logits + row * stride + tokens, mask=tokens < WIDTH, other=-_INFINITY).to(tl.float32)
        top = tl.max(values)
        shifted = values - tl.where(top == -_INFINITY, 0.0, top)
        at = weights + tl.program_id(_ANSWER_AXIS) * 2 * BLOCKS + block
        tl.store(at, top)
        tl.store(at + BLOCKS, tl.sum(tl.exp(shifted * _scale(floats, slot, scaled))))

        own = integers + slot * state.INTEGERS
        step, _ = _step(own, row, positions, previous, ends, WIDTH, SEGMENT)
        if step % SEGMENT == 0:
            seed, lane = noise.step_seed(tl.load(own + state.NONCE), step), _lane(own, step, SEGMENT)
            for start in range(block * _TILE, CLUSTERS, BLOCKS * _TILE):
                cluster = start + tl.arange(0, _TILE).to(tl.int64)
                zero = tl.zeros([_TILE], tl.int64)
                keyed = keyed_values(aes, own + state.ROUND_KEYS, lane, cluster, zero, zero, zero)
                clocks = noise.exponential(noise.draw(seed, cluster + noise.MEANING), keyed)
                is_rare = tl.load(rare + cluster, mask=cluster < CLUSTERS, other=0) != 0
                clocks = tl.where(is_rare, clocks, _INFINITY)
                tl.store(meaning + slot * CLUSTERS + cluster, clocks, mask=cluster < CLUSTERS)


# Not knowing their alignment, Triton gives a thread one logit and one cluster at a time. That is the layout
# of the atomics too, so nothing has to pass through shared memory.
@triton.jit(do_not_specialize=_VARYING, do_not_specialize_on_alignment=[*_SLICES, "logits", "clusters"])
def add_rates(
    logits: tl.tensor,
    stride: tl.tensor,
    scaled: tl.tensor,
    cursor: tl.tensor,
    slots: tl.tensor,
    positions: tl.tensor,
    previous: tl.tensor,
    ends: tl.tensor,
    integers: tl.tensor,
    floats: tl.tensor,
    weights: tl.tensor,
    meaning: tl.tensor,
    clusters: tl.tensor,
    rates: tl.tensor,
    soonest: tl.tensor,
    opening: tl.tensor,
    WIDTH: tl.constexpr,
    CLUSTERS: tl.constexpr,
    SEGMENT: tl.constexpr,
    BLOCK: tl.constexpr,
    BLOCKS: tl.constexpr,
) -> None:
    """Each addition returns the clock's rate so far. The last one sees the whole rate and so the least time,
    whichever program makes it. The least of all these times is therefore the true one.
    """
    row, slot, is_live = _locate(cursor, slots, positions, integers)
    if is_live:
        tokens = tl.program_id(_BLOCK_AXIS) * BLOCK + tl.arange(0, BLOCK)
        values = tl.load(logits + row * stride + tokens, mask=tokens < WIDTH, other=-_INFINITY).to(tl.float32)
        scale = _scale(floats, slot, scaled)
        top, total, is_sound = _normaliser(weights, scale, BLOCKS)
        own = integers + slot * state.INTEGERS
        step, _ = _step(own, row, positions, previous, ends, WIDTH, SEGMENT)
        seed = noise.step_seed(tl.load(own + state.NONCE), step)
        is_keyed = tl.load(floats + slot * state.FLOATS + state.SURPRISE) >= opening

        probabilities = tl.where(is_sound, tl.exp((values - top) * scale) * (1.0 / total), 0.0)
        added = noise.whole_rates(probabilities, tokens, seed)
        runs = added > 0
        cluster = tl.load(clusters + tokens, mask=runs, other=0)
        clocks = tl.load(meaning + slot * CLUSTERS + cluster, mask=runs, other=_INFINITY)
        unspent = tl.where(is_keyed, clocks, _INFINITY) < _INFINITY
        clock = tl.where(unspent, 256 + cluster, cluster % 256)
        so_far = added + tl.atomic_add(
            rates + slot * (256 + CLUSTERS) + clock, added, mask=runs, sem="relaxed"
        )
        times = clocks / tl.maximum(so_far, 1).to(tl.float32)
        tl.store(
            soonest + tl.program_id(_ANSWER_AXIS) * BLOCKS + tl.program_id(_BLOCK_AXIS),
            _ranked(times, clock, unspent),
        )


@triton.jit
def _pick_token(
    row_logits: tl.tensor,
    top: tl.tensor,
    total: tl.tensor,
    scale: tl.tensor,
    seed: tl.tensor,
    winner: tl.tensor,
    is_keyed: tl.tensor,
    own_meaning: tl.tensor,
    clusters: tl.tensor,
    members: tl.tensor,
    bucket_starts: tl.tensor,
) -> tl.tensor:
    """An unkeyed race among the tokens of the winning clock. They all lie in one bucket."""
    first, end = tl.load(bucket_starts + winner % 256), tl.load(bucket_starts + winner % 256 + 1)
    best = tl.full([], _NEVER, tl.int64)
    for start in range(first, end, _TILE):
        places = start + tl.arange(0, _TILE)
        tokens = tl.load(members + places, mask=places < end, other=0)
        values = tl.load(row_logits + tokens, mask=places < end, other=-_INFINITY).to(tl.float32)
        cluster = tl.load(clusters + tokens)
        unspent = tl.where(is_keyed, tl.load(own_meaning + cluster), _INFINITY) < _INFINITY
        entered = (tl.where(unspent, 256 + cluster, cluster % 256) == winner) & (values > -_INFINITY)
        rate = noise.whole_rates(tl.exp((values - top) * scale) * (1.0 / total), tokens, seed)
        delays = noise.fresh_exponential(seed, tokens + noise.TOKEN) / tl.maximum(rate, 1).to(tl.float32)
        # Should this kernel round a lone rate down where `add_rates` rounded it up, a token is still found.
        best = tl.minimum(best, _ranked(tl.where(rate > 0, delays, _HUGE), tokens, entered))
    return best.to(tl.int32)


@triton.jit(do_not_specialize=_VARYING, do_not_specialize_on_alignment=_SLICES)
def race(
    logits: tl.tensor,
    stride: tl.tensor,
    scaled: tl.tensor,
    cursor: tl.tensor,
    slots: tl.tensor,
    positions: tl.tensor,
    previous: tl.tensor,
    ends: tl.tensor,
    integers: tl.tensor,
    floats: tl.tensor,
    weights: tl.tensor,
    meaning: tl.tensor,
    clusters: tl.tensor,
    rates: tl.tensor,
    soonest: tl.tensor,
    opening: tl.tensor,
    offsets: tl.tensor,
    row_count: tl.tensor,
    fragments: tl.tensor,
    members: tl.tensor,
    bucket_starts: tl.tensor,
    aes: tl.tensor,
    contexts: tl.tensor,
    wording: tl.tensor,
    outcomes: tl.tensor,
    next_cursor: tl.tensor,
    failures: tl.tensor,
    WIDTH: tl.constexpr,
    CLUSTERS: tl.constexpr,
    SEGMENT: tl.constexpr,
    CONTEXT: tl.constexpr,
    BLOCKS: tl.constexpr,
) -> None:
    """One program for each answer. Its warps run apart, so a barrier stands between its reads and writes."""
    place = tl.program_id(_ANSWER_AXIS)
    outcome = outcomes + place * state.OUTCOMES
    row, slot, is_live = _locate(cursor, slots, positions, integers)
    following = tl.full([], -1, tl.int64)
    if is_live:
        own, own_floats = integers + slot * state.INTEGERS, floats + slot * state.FLOATS
        own_rates = rates + slot * (256 + CLUSTERS)
        buckets = tl.arange(0, 256)
        scale = _scale(floats, slot, scaled)
        top, total, is_sound = _normaliser(weights, scale, BLOCKS)
        has_begun = tl.load(positions + row) >= tl.load(own + state.PROMPT_LENGTH)
        latest = tl.where(has_begun, tl.load(previous + row), 0)
        had_failed = tl.load(own + state.FAILED) != 0
        token = tl.load(own + state.END_TOKEN).to(tl.int32)
        winner = tl.full([], 0, tl.int32)
        elapsed = tl.full([], 0.0, tl.float32)
        if is_sound & (latest >= 0) & (had_failed == 0):
            step, is_end = _step(own, row, positions, previous, ends, WIDTH, SEGMENT)
            seed = noise.step_seed(tl.load(own + state.NONCE), step)
            surprise, evidence = tl.load(own_floats + state.SURPRISE), tl.load(own_floats + state.EVIDENCE)
            is_keyed = surprise >= opening

            # `layout.last_context`, and the step at which this segment first met that context.
            latest = tl.minimum(latest, WIDTH - 1)
            one = tl.where(has_begun, tl.load(clusters + latest) + 1, 0).to(tl.int64)
            before = tl.load(own + state.BEFORE)
            depth = tl.where(tl.load(fragments + latest) != 0, 3, CONTEXT)
            two = tl.where(has_begun & (depth >= 2), before, 0)
            three = tl.where(has_begun & (depth >= 3), tl.load(own + state.BEFORE_THAT), 0)
            context = one | two << 21 | three << 42
            within, steps = step % SEGMENT, tl.arange(0, triton.next_power_of_2(SEGMENT))
            known = tl.load(contexts + slot * SEGMENT + steps, mask=steps < within, other=-1)
            home = tl.min(tl.where(known == context, steps, within))
            kept = wording + (slot * SEGMENT + home) * 256 + buckets

            bits = noise.draw(seed, buckets + noise.WORDING)
            if is_keyed == 0:
                clocks = noise.exponential(bits, bits >> 48)
            elif home == within:
                zero = tl.zeros([256], tl.int64)
                keys, lane = own + state.ROUND_KEYS, _lane(own, step, SEGMENT)
                flagged = zero + buckets + _WORDING_FLAG
                keyed = keyed_values(aes, keys, lane, zero + one, zero + two, zero + three, flagged)
                clocks = noise.exponential(bits, keyed)
            else:
                clocks = tl.load(kept)

            rate = tl.load(own_rates + buckets).to(tl.float32)
            blocks = tl.arange(0, triton.next_power_of_2(BLOCKS))
            by_meaning = tl.min(
                tl.load(soonest + place * BLOCKS + blocks, mask=blocks < BLOCKS, other=_NEVER)
            )
            best = tl.minimum(by_meaning, _ranked(clocks / tl.maximum(rate, 1.0), buckets, rate > 0.0))
            winner, elapsed = best.to(tl.int32), (best >> 32).to(tl.int32).to(tl.float32, bitcast=True)
            row_logits, own_meaning = logits + row * stride, meaning + slot * CLUSTERS
            token = _pick_token(
                row_logits,
                top,
                total,
                scale,
                seed,
                winner,
                is_keyed,
                own_meaning,
                clusters,
                members,
                bucket_starts,
            )
            share = tl.minimum(tl.load(own_rates + winner).to(tl.float32) / noise.PARTS, 1.0)
            evidence += tl.where(is_keyed, tl.maximum(share - 1.0 - tl.log(share), 0.0), 0.0)
            surprise += tl.log(total) - (tl.load(row_logits + token).to(tl.float32) - top) * scale
            refill = noise.fresh_exponential(seed, noise.REFILL)
            clocks = tl.where(buckets == winner, refill, tl.maximum(clocks - elapsed * rate, _TINY))

            tl.debug_barrier()
            if is_keyed:
                tl.store(kept, clocks)
            tl.store(contexts + slot * SEGMENT + within, tl.where(is_keyed, context, -1))
            tl.store(own + state.STEPS, step + 1)
            tl.store(own + state.HAS_REASONED, 1, mask=is_end)
            tl.store(own + state.BEFORE, one)
            tl.store(own + state.BEFORE_THAT, tl.where(has_begun, before, 0))
            tl.store(own_floats + state.SURPRISE, surprise)
            tl.store(own_floats + state.EVIDENCE, evidence)
        else:
            tl.debug_barrier()
            tl.store(own + state.FAILED, 1)
            tl.atomic_add(failures, 1, mask=had_failed == 0, sem="relaxed")
        tl.store(own_rates + buckets, tl.zeros([256], tl.int32))
        tl.store(outcome + state.SLOT, slot)
        tl.store(outcome + state.CHOSEN, token)
        tl.store(outcome + state.SPENT, winner - 256)
        tl.store(outcome + state.ELAPSED, elapsed.to(tl.int32, bitcast=True))
        is_draft = tl.load(offsets + row + 1, mask=row + 1 < row_count, other=0) > 0
        following = tl.where(
            tl.load(previous + row + 1, mask=is_draft, other=-1) == token, row + 1, following
        )
    tl.debug_barrier()
    tl.store(outcome + state.ROW, tl.where(is_live, row, -1))
    tl.store(next_cursor + place, following)


@triton.jit
def commit(
    logits: tl.tensor,
    stride: tl.tensor,
    outcomes: tl.tensor,
    meaning: tl.tensor,
    rates: tl.tensor,
    WIDTH: tl.constexpr,
    CLUSTERS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    outcome = outcomes + tl.program_id(_ANSWER_AXIS) * state.OUTCOMES
    row = tl.load(outcome + state.ROW).to(tl.int64)
    if row >= 0:
        start = tl.program_id(_BLOCK_AXIS) * BLOCK
        places = start + tl.arange(0, BLOCK)
        forced = tl.where(places == tl.load(outcome + state.CHOSEN), 0.0, -_INFINITY)
        tl.store(logits + row * stride + places, forced, mask=places < WIDTH)
        if start < CLUSTERS:
            slot = tl.load(outcome + state.SLOT).to(tl.int64)
            elapsed = tl.load(outcome + state.ELAPSED).to(tl.float32, bitcast=True)
            rate_at, clock_at = (
                rates + slot * (256 + CLUSTERS) + 256 + places,
                meaning + slot * CLUSTERS + places,
            )
            rate = tl.load(rate_at, mask=places < CLUSTERS, other=0)
            left = tl.maximum(
                tl.load(clock_at, mask=rate > 0, other=0.0) - elapsed * rate.to(tl.float32), _TINY
            )
            left = tl.where(places == tl.load(outcome + state.SPENT), _INFINITY, left)
            tl.debug_barrier()
            tl.store(clock_at, left, mask=rate > 0)
            tl.store(rate_at, tl.zeros([BLOCK], tl.int32), mask=rate > 0)
