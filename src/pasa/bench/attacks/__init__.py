"""The edits under which the benchmark measures how well a mark survives."""

from collections.abc import Callable

from pasa.bench.attacks.replace import Replace
from pasa.bench.interfaces import Attack

ATTACKS: dict[str, Callable[..., Attack]] = {"replace": Replace}
