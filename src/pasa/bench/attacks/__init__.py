"""The edits under which the benchmark measures how well a mark survives."""

from collections.abc import Callable

from pasa.bench.attacks.dipper import Dipper
from pasa.bench.attacks.edits import Case, Delete, Homoglyphs, Shuffle, Typos
from pasa.bench.attacks.paraphrase import Paraphrase, Removal
from pasa.bench.attacks.replace import Rarest, Replace
from pasa.bench.attacks.surround import Paste, PrependPrompt
from pasa.bench.attacks.translate import Translate
from pasa.bench.interfaces import Attack

ATTACKS: dict[str, Callable[..., Attack]] = {
    "replace": Replace,
    "rarest": Rarest,
    "dipper": Dipper,
    "paraphrase": Paraphrase,
    "removal": Removal,
    "translate": Translate,
    "shuffle": Shuffle,
    "delete": Delete,
    "typos": Typos,
    "case": Case,
    "homoglyphs": Homoglyphs,
    "prepend-prompt": PrependPrompt,
    "paste": Paste,
}
