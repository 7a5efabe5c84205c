"""Output for a stream that lacks Greek and mathematics, as a pipe on Windows does."""

import codecs
import io
import sys
import unicodedata

_SPELLED = "jaxlevy.spelled"
_SYMBOLS = {
    "√": "sqrt",
    "±": "+/-",
    "²": "^2",
    "⁻": "^-",
    "–": "-",
    "·": "*",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "∞": "inf",
}


def spell_out_what_streams_lack() -> None:
    """Have standard output and error write "alpha" for an α that they can't encode, rather than fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELLED)


def as_printed(text: str, encoding: str) -> str:
    """`text` as such a stream would show it, so that a table can measure its columns."""
    return text.encode(encoding, _SPELLED).decode(encoding)


def _spelling(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[-1].lower() if "SMALL" in words else words[-1].capitalize()
    without_accents = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (without_accents or character.encode("ascii", "backslashreplace")).decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


codecs.register_error(_SPELLED, _spell)
