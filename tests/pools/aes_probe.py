"""A kernel that only calls the cipher. Each of 256 rows is a clock's four words and then a lane."""

import triton
import triton.language as tl

from pasa.kernels.gpu.aes import keyed_values


@triton.jit
def probe(table, keys, rows, values):
    at = rows + 5 * tl.arange(0, 256)
    found = keyed_values(
        table, keys, tl.load(at + 4), tl.load(at), tl.load(at + 1), tl.load(at + 2), tl.load(at + 3)
    )
    tl.store(values + tl.arange(0, 256), found)
