"""Generated questions whose answers a program can check."""

import random
import re
from dataclasses import dataclass

_NAMES = ("Anna", "Bruno", "Clara", "David", "Elena", "Farid", "Grace", "Hugo", "Irene", "Jonas", "Karin")
_CITIES = ("Lisbon", "Oslo", "Toronto", "Madrid", "Nairobi", "Dublin", "Vienna", "Lima", "Sydney", "Prague")
_TRADES = ("baker", "nurse", "pilot", "farmer", "teacher", "tailor", "dentist", "painter", "lawyer")
_PASTIMES = ("chess", "tennis", "fishing", "pottery", "cycling", "knitting", "sailing", "gardening")


@dataclass(frozen=True)
class Biography:
    """A long answer. It is right in so far as it states the facts that it was given."""

    prompt: str
    facts: tuple[str, ...]
    tokens = 160

    @classmethod
    def draw(cls, chance: random.Random) -> "Biography":
        name, city, trade, pastime = map(chance.choice, (_NAMES, _CITIES, _TRADES, _PASTIMES))
        year = str(chance.randint(1950, 1995))
        prompt = (
            f"{name}, born in {year}, is a {trade} in {city} and enjoys {pastime}. "
            f"Write a long biography of {name} that states all of these facts."
        )
        return cls(prompt, (year, trade, city, pastime))

    def grade(self, answer: str) -> float:
        return sum(fact.lower() in answer.lower() for fact in self.facts) / len(self.facts)


@dataclass(frozen=True)
class Lookup:
    """A short answer. It is right if the first city that it names is."""

    prompt: str
    city: str
    tokens = 16

    @classmethod
    def draw(cls, chance: random.Random) -> "Lookup":
        homes = list(zip(chance.sample(_NAMES, 3), chance.sample(_CITIES, 3), strict=True))
        name, city = chance.choice(homes)
        facts = " ".join("{} lives in {}.".format(*home) for home in homes)
        return cls(f"{facts} Where does {name} live?", city)

    def grade(self, answer: str) -> float:
        return float(re.findall("|".join(_CITIES), answer)[:1] == [self.city])
