"""The layered scheme behind the common protocol."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from pasa.core.arrays import Floats, Ints
from pasa.core.keys import Key
from pasa.schemes.layered import fitted
from pasa.schemes.layered.layout import Layout
from pasa.schemes.layered.lexicon import Lookup
from pasa.schemes.layered.marker import LayeredMarker
from pasa.schemes.layered.reading import Reading, read
from pasa.schemes.layered.search import TenantKeys, likeliest_tenant, search
from pasa.schemes.protocol import Score, TenantSearch


class Layered(Layout, TenantSearch):
    @property
    def groups(self) -> Ints:
        return self.map.clusters

    @property
    def weights_id(self) -> str:
        return fitted.shipped_id()

    def marker(self, key: Key, nonce: int, index: int = 0) -> LayeredMarker:
        return LayeredMarker(self, key, nonce, index)

    def read(self, tokens: Ints, masses: Iterable[Floats] | None = None) -> Reading:
        return read(self, fitted.shipped(), self._lookup, tokens, masses)

    def score(self, reading: Reading, key: Key, detail: bool = False) -> Score:
        return search(self, reading, key, detail)

    def likeliest_tenant(self, reading: Reading, key: Key, tenants: Sequence[str]) -> str:
        keys = self._tenant_keys.setdefault(key, TenantKeys(key))
        return likeliest_tenant(self, reading, keys, tenants)

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(fitted.shipped().lexicon, self.map)

    @cached_property
    def _tenant_keys(self) -> dict[Key, TenantKeys]:
        return {}
