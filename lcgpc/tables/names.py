"""Headers: a name, perhaps with a unit."""

import re
import unicodedata

_ONE_UNIT = (
    r"(?:[pnuμµmcdhkMG]?(?:m|s|T|G|Pa|N|g|K|A|V|W|J|Hz|bar|rad|C)|px|pix|pixels?|frames?|deltaT"
    r"|sec|min|h|in|ft|deg|°C?|1|%)(?:\^?-?\d|[²³]|⁻[¹²³])?"
)
_UNIT = rf"{_ONE_UNIT}(?:[ /*·.]{_ONE_UNIT})*"
# Without brackets only a known unit counts, so that `u error` and `u/umax` are not taken for u.
_FORMS = [
    re.compile(r"(.+?)\s*/?\s*[\[({](.*)[\])}]"),
    re.compile(rf"(.+?)(?:\s*[/,]\s*|\s+in\s+|\s+)({_UNIT})"),
]


def split_unit(header: str) -> tuple[str, str]:
    header = unicodedata.normalize("NFC", header).strip()
    for form in _FORMS if len(header) < 200 else ():
        if match := form.fullmatch(header):
            return match[1], match[2].strip()
    return header, ""


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def is_unit(word: str) -> bool:
    return bool(re.fullmatch(rf"[\[({{].*[\])}}]|{_UNIT}|-", word))


def differ_by_prefix(first: str, second: str) -> bool:
    """As mm/s and m/s do."""
    bare = [re.sub(r"(?<![a-zA-Z])[nuμµmcdhkMG](?=m|s|T|Pa|N|V|A)", "", u) for u in (first, second)]
    return first.replace("µ", "μ") != second.replace("µ", "μ") and bare[0] == bare[1]
