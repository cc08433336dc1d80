"""Layouts and other TOML files that would be slow to read, or too large to calculate with."""

import random
import re

import pytest

from tests.samples import write
from zipline_sparsetrack.account.config.syntax import load_document, readable_keys
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables.layout_files import read_layouts
from zipline_sparsetrack.tables.layouts import match_phrase
from zipline_sparsetrack.tables.toml_files import parse_toml
from zipline_sparsetrack.trading.constraint_file import read_constraints

# What each piece of a phrase means, written without regard for speed.
PIECES = {
    "a": "a",
    "b": "b",
    "(": r"\(",
    "...": ".*?",
    "a ... b": r"a(?![ab]).*?(?<![ab])b",
    "{account}": "(?P<account>.+?)",
    "{date}": "(?P<date>.+?)",
    "{symbol}": "(?P<symbol>[^()]+?)",
}


def test_a_phrase_matches_what_trying_every_place_does():
    rng, matches = random.Random(0), 0
    for _ in range(300):
        pieces = rng.choices([*PIECES][:5], k=rng.randint(1, 4)) + rng.sample([*PIECES][5:], 2)
        rng.shuffle(pieces)
        plain = re.compile("".join(map(PIECES.get, pieces)))
        for _ in range(20):
            text = " ".join("".join(rng.choices("aab( ", k=rng.randint(3, 12))).split())
            found = plain.fullmatch(text)
            parts = found and {name: part.strip() for name, part in found.groupdict().items()}
            assert match_phrase("".join(pieces), text) == parts
            matches += bool(found)
    assert matches > 200


@pytest.mark.parametrize("wildcard", ["...", "{account}", "{symbol}"])
def test_a_phrase_with_many_wildcards_is_answered(wildcard):
    """Trying every place for each of them would not end."""
    phrase = f"{wildcard}a" * 60 + "b"
    assert match_phrase(phrase, "a" * 290) is None
    assert match_phrase(phrase, "a" * 290 + "b") is not None


@pytest.mark.parametrize("read", [read_layouts, read_constraints, load_document])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"scale_from = {'9' * 400}", "over 20 digits for scale_from"),
        (f"[[position]] | max = {{ AAA = -{'9' * 400} }}", "over 20 digits for AAA"),
        (f"k = {'9' * 5000}", "over 20 digits"),
        (f"k = [0x{'f' * 5000}]", "over 20 digits for k"),
        (f"k = 1 | max{'.a' * 20_000} = 1", "over 20 levels of keys or lists in line 2"),
        ("[" + "'a' . \"b\"." * 1000 + "c]", "over 20 levels of keys or lists in line 1"),
        (f"k = {'[' * 100}{']' * 100}", "over 20 levels of keys or lists for k"),
        (f"k = {'{a=' * 2000}1{'}' * 2000}", "over 20 levels"),
        (f"{'a' * 40_000} = 1", "a key of over 1,000 characters"),
    ],
    ids=lambda value: value[:12],
)
def test_a_toml_file_past_a_limit_is_refused_in_few_words(tmp_path, read, text, message):
    path = write(tmp_path, "own.toml", text)
    with pytest.raises(SettingError, match=f"own.toml: .*{message}") as error:
        read(path)
    assert len(str(error.value)) < len(str(path)) + 150
    assert readable_keys(path).keys() <= {"k", "position"}


def test_many_dots_that_are_not_in_one_key_are_read():
    bounds = ", ".join(f"A{n}.B = 0.5" for n in range(100))
    document = parse_toml(f"max = {{ {bounds} }}\nseed = {2**64}\n'{'...a' * 30}' = 1")
    assert (len(document), len(document["max"])) == (3, 100)


def test_a_very_long_phrase_is_refused(tmp_path):
    path = write(tmp_path, "own.toml", f'kind = "trades" | titles = "{"... a" * 1000}"')
    with pytest.raises(SettingError, match="titles: expected at most 1,000 characters"):
        read_layouts(path)
