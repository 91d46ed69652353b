import gzip
import json
import math

import pytest

from tests.support.wire import LCP, answered, refused
from visolve._engine.reading.decoding import decode

REQUEST = {"problem": {"variables": ["λ", "é"], "F": ["λ - 1", "é - 2"]}}
TEXT = json.dumps(REQUEST, indent=2, ensure_ascii=False)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", ""])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
)
def test_any_unicode_encoding_and_line_end(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding)) == REQUEST


def test_infinity_as_python_writes_it():
    assert decode(b"[Infinity, -Infinity, 1e999]") == [math.inf, -math.inf, math.inf]


def test_a_formula_pasted_with_its_line_breaks():
    result = answered(b'{"problem": {"variables": ["a"], "F": "a\r\n\t- 3"}}')
    assert result["values"] == {"a": pytest.approx(3)}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "empty"),
        (b" \r\n", "empty"),
        (b'{"problem": {"lower": 0,}}', "trailing comma: remove"),
        (b'{"q": [1, 2,\n  ]}', "trailing comma: remove"),
        (b'{"lower": 0,5}', "decimal comma"),
        (b'{"q": [1,05]}', "decimal comma"),
        (b'{"lower": 0 // none\n}', "no comments"),
        (b"```json\n{}\n```", "Markdown fence"),
        (b"{'problem': 1}", "straight double quotes"),
        ("{“problem”: 1}".encode(), "straight double quotes"),
        (b'{"upper": None}', "true, false or null"),
        (b'{"safeguards": False}', "true, false or null"),
        (b'{"upper": inf}', '"inf"'),
        (b'{"upper": Inf}', '"inf"'),
        (b'{"lower": -inf}', '"-inf"'),
        ('{"q": [−1]}'.encode(), "minus sign"),
        (b'{"q": [.5]}', "write a number as 0.5"),
        (b'{"q": [5.]}', "write a number as 0.5"),
        (b'{"q": [+5]}', "write a number as 0.5"),
        (b'{"q": [1/3]}', "formula"),
        (b"{problem: 1}", "key needs double quotes"),
        ('{"a":\u00a01}'.encode(), "non-breaking"),
        (b'{"problem": {"F": "x', "cut short"),
        (b"{} {}", "more text follows"),
        (rb'{"F": "\lambda"}', "backslash"),
        (rb'{"F": "\ud800"}', "surrogate"),
        (rb'{"\udc00": 1}', "surrogate"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(b"[" + b"9" * 100_000 + b"]", "too many digits", id="digits"),
        ('{\n"name": "café"}'.encode("cp1252"), "line 2 has the byte 0xE9, perhaps from a code page"),
        (TEXT.encode("utf-16")[:-1], "not valid UTF-16"),
        pytest.param(gzip.compress(b"{}"), "Content-Encoding: gzip", id="gzip"),
    ],
)
def test_what_is_not_json_is_explained(body, cause):
    assert cause in refused(body, 400)["detail"]


def test_the_place_is_counted_in_characters():
    assert "line 2, column 7" in refused('{\r\n"λλ": x}'.encode(), 400)["detail"]


@pytest.mark.parametrize(
    ("text", "pointer"),
    [
        ('{"problem": {"g": "x", "g": "y"}}', "/problem/g"),
        ('{"a": 1, "a": 1}', "/a"),
        (r'{"a": 1, "\u0061": 2}', "/a"),
        (r'{"a": 1, "a": "\u003a"}', "/a"),
        ('{"F": [1, {"M": 1, "M": 2}]}', "/F/1/M"),
        ('{"F": ["x[1:]", {"a/b": "x[:]", "a/b": ":"}]}', "/F/1/a~1b"),
        ('{"a": Infinity, "a": "two\nlines"}', "/a"),
        pytest.param(f'{{"q": {list(range(200_000))}, "q": 0}}', "/q", id="large"),
    ],
)
def test_a_repeated_key_is_refused(text, pointer):
    error = refused(text.encode())
    assert error["pointer"] == pointer
    assert "repeated" in error["detail"]


@pytest.mark.parametrize("text", ['{"a:": "x[1:]", "b": [1, {"a": ":"}], "c": [[1], {"a": 1}]}', r'{"a": "\u003A"}'])
def test_colons_in_strings_are_not_repeats(text):
    assert decode(text.encode()) == json.loads(text)


def test_decimal_commas_that_make_a_list_too_long():
    body = json.dumps({"problem": LCP}).replace("[-4, 1]", "[-4,5, 1,25]").encode()
    error = refused(body)
    assert error["pointer"] == "/problem/F/q"
    assert "if `4,5` has a decimal comma" in error["detail"]
