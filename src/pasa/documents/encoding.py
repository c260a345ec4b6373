"""From bytes to text, in whichever encoding a file was saved."""

import codecs
import io
import re
from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

from pasa.documents import limits
from pasa.errors import UnreadableError

_SAMPLE_BYTES = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference, for when several fit equally well.
_LEGACY = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "cp1255", "cp1257", "cp874"),
    *("iso8859_2", "koi8_r", "cp866", "gb18030", "big5", "cp932", "euc_jp", "cp949", "mac_roman", "cp850"),
    *("utf_16_le", "utf_16_be"),
)
_CONTROLS = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_HIGH = re.compile(rb"[\x80-\xff]")
_IN_WORD = re.compile("(?<=[a-z])[\\x80-\\x9f\\xa1-\\xac\\xaf-\\xba\\xbc-\\xbf]")
_STRAY_BYTES = "pasa-stray-bytes"


def _read_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    """Bytes that break a UTF-8 file were nearly always pasted in from Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(_STRAY_BYTES, _read_stray_bytes)


def decode(content: bytes, declared: str | None = None) -> str:
    """The text, without a byte-order mark and with every line ending as one newline."""
    return _open(io.BytesIO(content), declared).read()


class LongLine(NamedTuple):
    """Stands for a line past the limit. Its double quotes tell a CSV reader whether the row goes on."""

    quotes: int


def lines(stream: IO[bytes]) -> Iterator[str | LongLine]:
    """The same a line at a time, from the stream's start."""
    stream.seek(0)
    text = _open(stream)
    for line in limits.substantial(iter(partial(text.readline, limits.TEXT_CHARACTERS + 1), "")):
        if len(line) <= limits.TEXT_CHARACTERS:
            # Files that were joined end to end keep their byte-order marks.
            yield line.lstrip("\ufeff")
            continue
        quotes = line.count('"')
        while line and not line.endswith("\n"):
            line = text.readline(limits.MB)
            quotes += line.count('"')
        yield LongLine(quotes)


def _open(stream: IO[bytes], declared: str | None = None) -> io.TextIOWrapper:
    sample = stream.read(_SAMPLE_BYTES)
    stream.seek(0)
    encoding = _unicode_encoding(sample) or _known(declared) or _legacy_encoding(sample)
    if sample.isascii() and declared and encoding == "utf-8":
        # ISO-2022-JP is all ASCII, and other encodings may not show themselves until later.
        encoding = _known(declared) or encoding
    head = sample[:8192].decode(encoding, "replace").rstrip("\x00")
    if len(_CONTROLS.findall(head)) > 8 + len(head) // 20:
        raise UnreadableError("this is binary data, not a kind of document that can be read")
    return _Borrowed(stream, encoding, _STRAY_BYTES)


class _Borrowed(io.TextIOWrapper):
    """Leaves its stream open, so that another reader can start again."""

    def close(self) -> None:
        pass


def _unicode_encoding(sample: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    # Spaces and punctuation put zero bytes at fixed places in UTF-16 and UTF-32, whatever the script.
    zeros = [sample[place:4096:4].count(0) / max(len(sample[place:4096:4]), 1) for place in range(4)]
    if zeros[1] + zeros[2] > 1 and abs(zeros[0] - zeros[3]) > 0.9:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if min(even, odd) * 8 < max(even, odd) > 0.15 and sample.count(0) > 3:
        return "utf-16-le" if odd > even else "utf-16-be"
    text = sample.decode("utf-8", "replace")
    broken = text.count("\ufffd") - sample.count("\ufffd".encode())
    whole = len(text) - len(text.encode("ascii", "ignore")) - broken
    return "utf-8" if broken <= whole else None


def _known(label: str | None) -> str | None:
    """A declared encoding. Claims of Unicode or ASCII are judged by the bytes instead."""
    try:
        name = codecs.lookup(label or "ascii").name
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        return None
    if name == "ascii" or name.startswith("utf") or "escape" in name or name == "punycode":
        return None
    return {"iso8859-1": "cp1252", "gb2312": "gb18030", "shift_jis": "cp932"}.get(name, name)


def _legacy_encoding(sample: bytes) -> str:
    if _looks_western(sample):
        return "cp1252"
    if _looks_turkish(sample):
        return "cp1254"
    from charset_normalizer import from_bytes

    if len(sample) == _SAMPLE_BYTES:
        sample = sample.rpartition(b"\n")[0] or sample
    matches = list(from_bytes(sample, cp_isolation=list(_LEGACY), preemptive_behaviour=False))
    if not matches:
        return "cp1252"
    best = min(matches, key=lambda match: _symbols(str(match)))
    tied = {
        name
        for match in matches
        if (match.chaos, match.coherence) == (best.chaos, best.coherence)
        and _symbols(str(match)) == _symbols(str(best))
        for name in match.could_be_from_charset
    }
    return next((name for name in _LEGACY if name in tied), best.encoding)


def _symbols(text: str) -> int:
    """Symbols inside Latin words, as in "pada³": the sign of a wrong code page that statistics overlook."""
    return sum(not character.isalpha() for character in _IN_WORD.findall(text))


def _looks_turkish(sample: bytes) -> bool:
    """Its code page differs from the Western one in six letters, too few for statistics to notice."""
    high = b"".join(_HIGH.findall(sample)).decode("cp1254", "replace")
    return {"ı", "ş"} <= set(high) and sum(letter in "ıİşŞğĞçÇöÖüÜâ’“”" for letter in high) >= 0.9 * len(high)


def _looks_western(sample: bytes) -> bool:
    """A few accents and quotes give a statistical guess too little to go on."""
    high = b"".join(_HIGH.findall(sample)).decode("cp1252", "replace")
    usual = sum(character in "‘’“”–—…•€£°©®™«»¿¡\xa0àáâãäåçèéêëíîïñóôõöøùúûüßÄÉÖÜ" for character in high)
    return len(high) < len(sample) / 10 and usual >= 0.95 * len(high)
