"""Where each number stands in the device's tables. The kernels and the host both read this."""

import triton.language as tl

from pasa.kernels.gpu.aes import ROUND_KEY_WORDS

# Columns of `integers`, int64 [slots, INTEGERS]. FIRST_POSITION is that of the first row to mark. STEPS
# counts the tokens chosen, and those that a segment which ended early had left. BEFORE and BEFORE_THAT are
# the context's second and third numbers.
IS_OPEN, NONCE, LANES, END_TOKEN, PROMPT_LENGTH, FIRST_POSITION = map(tl.constexpr, range(6))
STEPS, BEFORE, BEFORE_THAT, HAS_REASONED, FAILED, ROUND_KEYS = map(tl.constexpr, range(6, 12))
INTEGERS = tl.constexpr(ROUND_KEYS.value + ROUND_KEY_WORDS)

# Columns of `floats`, float32 [slots, FLOATS]. SCALE is 1 / temperature, and LOG_MIN_P is -inf for no cut.
SCALE, LOG_MIN_P, TOP_K, TOP_P, SURPRISE, EVIDENCE, FLOATS = map(tl.constexpr, range(7))

# Columns of `outcomes`, int32 [slots, OUTCOMES], which `race` leaves for `commit`. ROW is -1 if nothing was
# chosen, SPENT is the cluster whose meaning clock won or else negative, and ELAPSED holds a float's bits.
ROW, SLOT, CHOSEN, SPENT, ELAPSED, OUTCOMES = map(tl.constexpr, range(6))
