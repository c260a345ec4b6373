"""What an operator chooses."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from pasa.errors import UsageError
from pasa.results import DEFAULT_FPR

# A JSON body up to this size is scored in milliseconds, and never waits behind a file or a long text.
SHORT_BYTES = 32 * 1024


@dataclass(frozen=True)
class Limits:
    """Each field is also a flag of `pasa serve`."""

    max_bytes: int = field(default=10 * 2**20, metadata={"help": "bytes in a request"})
    max_characters: int = field(default=2_000_000, metadata={"help": "characters of text in a request"})
    max_texts: int = field(default=1000, metadata={"help": "texts, or rows of files, in a request"})
    max_memory: int = field(default=2048, metadata={"help": "MiB that a worker may grow by"})
    max_seconds: float = field(default=300.0, metadata={"help": "seconds to read and score a request"})
    header_seconds: float = field(default=10.0, metadata={"help": "seconds for headers to arrive"})
    upload_seconds: float = field(default=60.0, metadata={"help": "seconds for a request's body to arrive"})
    queue: int = field(default=128, metadata={"help": "short requests in hand at once"})
    long_queue: int = field(default=16, metadata={"help": "uploads and long requests in hand at once"})
    rate: float = field(default=10.0, metadata={"help": "texts a second for each ordinary token"})
    analyst_rate: float = field(default=5000.0, metadata={"help": "texts a second for each analyst"})

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < math.inf:
                raise UsageError(f"--{name.replace('_', '-')} must be a number above 0, not {value}")


@dataclass(frozen=True)
class Settings:
    """Without `tokens`, only local callers are answered, and each is an analyst."""

    profiles: tuple[Path, ...]
    fast: bool = False
    fpr: float = DEFAULT_FPR
    device: str | None = None
    tokens: Path | None = None
    limits: Limits = Limits()
    workers: int = 1

    def __post_init__(self) -> None:
        if self.workers < 1:
            raise UsageError(f"--workers must be at least 1, not {self.workers}")
