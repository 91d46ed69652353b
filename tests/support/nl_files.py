"""Writes .nl files from scratch, in text and in binary, and damages them."""

import random
import struct

import numpy as np
import orjson

from visolve._ampl.header import read_header
from visolve._ampl.lowering import lower
from visolve._ampl.reader import read_model
from visolve._ampl.refusal import Refusal
from visolve._ampl.sol import sol_of
from visolve._engine import responder
from visolve._engine.limits import Limits
from visolve._engine.messages import Task

UNARY = (15, 16, 34, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 49, 50, 51, 52, 53)
BINARY = (0, 1, 2, 3, 5, 6, 20, 21, 22, 23, 24, 28, 29, 30, 48)
NAMES = [
    "x",
    "x[1]",
    "x['a b']",
    "x[1]",
    "b[1].y[2]",
    "sum",
    "and",
    "",
    "[",
    "[]",
    "[1]",
    "é²",
    "1",
    "x[']",
    "{0}",
    "np",
]
NAMES += [
    "x[a−b]",
    "Options",
    "a\x1b[2J",
    "x[\\]",
    'x["]',
    "x[1.0]",
    "x[01]",
    "pi",
    "T",
    "row",
    "terms",
    "F",
    "_",
    "x[ ]",
]
WORDS = [
    b"-1",
    b"0",
    b"1",
    b"5",
    b"99999999999",
    b"1e999",
    b"nan",
    b"1e308",
    b"o54",
    b"o35",
    b"o11",
    b"v0",
    b"v9",
    b"n0",
]
WORDS += [b"ninf", b"n1e308", b"f0", b"h1:a", b"C0", b"V3", b"J0", b"r", b"b", b"\n", b"#", b"\xff", b"9" * 5000]


def nl(n, m, segments, objectives=0, order=None, discrete=0):
    """`segments` is text, with `;` for a line's end. With a byte order, `<` or `>`, the file is binary."""
    lines = [line.split() for line in segments.split(";") if line.strip()]
    nonzeros = [sum(int(line[1]) for line in lines if line[0][0] == letter) for letter in "JG"]
    header = f"{'b' if order else 'g'}3 1 1 0\n {n} {m} {objectives} 0 0\n 0 0\n 0 0\n 0 0 0\n"
    header += f" 0 0 {1 + (order == '>')} 1\n 0 {discrete} 0 0 0\n {nonzeros[0]} {nonzeros[1]}\n 0 0\n 0 0 0 0 0\n"
    body = _binary(lines, order) if order else "".join(" ".join(line) + "\n" for line in lines).encode()
    return header.encode() + body


def _binary(lines, order):
    def packed(forms, words):
        numbers = (float(word) if form == "d" else int(word) for form, word in zip(forms, words, strict=False))
        return struct.pack(order + forms[: len(words)], *numbers)

    parts, entry = [], "id"
    for first, *rest in lines:
        letter = first[0]
        if letter in "br":
            parts.append(letter.encode())
            entry = None
        elif letter == "S":
            parts.append(b"S" + packed("iii", [first[1:], rest[0], len(rest[1])]) + rest[1].encode())
            entry = "id" if int(first[1:]) & 4 else "ii"
        elif letter.isalpha():
            parts.append(letter.encode() + packed({"n": "d", "s": "h"}.get(letter, "iii"), [first[1:], *rest]))
            entry = "id"
        elif entry:
            parts.append(packed(entry, [first, *rest]))
        else:
            parts.append(first.encode() + packed("ii" if first == "5" else "dd", rest))
    return b"".join(parts)


def model_of(data, path=None):
    return read_model(*read_header(data), path)


def answer(request, kind="solve"):
    reply = responder.run(Task(kind, orjson.dumps(request)), Limits())
    return reply.status, orjson.loads(reply.body)


def solved(data, path=None, **options):
    model = model_of(data, path)
    lowered = lower(model)
    status, response = answer(lowered.request | {"options": options})
    assert status == 200, response
    return sol_of(model, lowered, response, 1e-8)


def random_expression(draw, columns, depth):
    if depth <= 0 or draw.random() < 0.15:
        return f"v{draw.randrange(columns)};" if draw.random() < 0.7 else f"n{draw.choice((-2, -0.5, 0, 1, 2, 3.25))};"
    code = draw.choice((*UNARY, *BINARY, 0, 1, 2, 2, 3, 11, 12, 35, 54, 54))
    count = 1 if code in UNARY else 2 if code in BINARY else 3 if code == 35 else draw.choice((1, 2, 3, 14))
    head = f"o{code};" + (f"{count};" if code in (11, 12, 54) else "")
    return head + "".join(random_expression(draw, columns, depth - 1 - count // 4) for _ in range(count))


def random_file(draw):
    """A valid file of any kind of model. Some repeat a few expressions over many rows."""
    n, defined, objectives = draw.choice((1, 2, 4, 4, 50)), draw.choice((0, 0, 2, 9)), draw.randrange(2)
    m, shapes = draw.choice((n, n, n, draw.randrange(n + 2))), [draw.random() for _ in range(2)]

    def expression(columns):
        text = random_expression(random.Random(draw.choice(shapes)) if n > 4 else draw, 1, 3)
        return ";".join(f"v{draw.randrange(columns)}" if word == "v0" else word for word in text.split(";"))

    def linear():
        return "".join(f"{draw.randrange(n)} {draw.choice((0, 1, -1, 2.5))};" for _ in range(2))

    ranges = ["0 -1 2", "1 3", "2 0", "3", "4 1"]
    rows = draw.choice((ranges, ["4 1"], ["4 0", "pair"], ["pair"], [*ranges, "pair"]))
    text = "".join(f"V{n + k} 2 0;{linear()}{expression(n + k * draw.randrange(2))}" for k in range(defined))
    text += "".join(f"C{row};{expression(n + defined)}J{row} 2;{linear()}" for row in range(m))
    text += f"O0 {draw.randrange(2)};{expression(n + defined)}G0 2;{linear()}" * objectives
    text += "r;" + "".join(draw.choice(rows).replace("pair", f"5 1 {row % n + 1}") + ";" for row in range(m))
    text += "b;" + "".join(draw.choice(ranges) + ";" for _ in range(n)) + "x1;0 0.5;S0 1 priority;0 3;"
    return nl(n, m, text + "d1;0 1.5;" * bool(m), objectives, draw.choice((None, None, "<", ">"))), n, m


def damaged(draw, data):
    for _ in range(draw.choice((1, 1, 2, 5))):
        words = data.replace(b"\n", b" \n ").split(b" ")
        at, word = draw.randrange(len(data) + 1), draw.randrange(len(words))
        match draw.randrange(5):
            case 0:
                data = data[:at] + data[at + draw.choice((1, 8, len(data))) :]
            case 1:
                data = data[:at] + draw.randbytes(1) + data[at + 1 :]
            case 2:
                data = data[:at] + data[draw.randrange(at + 1) :]
            case _:
                words[word] = draw.choice(draw.choice((WORDS, words)))
                data = b" ".join(words).replace(b" \n ", b"\n")
    return data


def fuzz(seed, folder):
    """Whether the file was accepted. Then its request must be valid, and a .sol must follow from any point."""
    draw, path = random.Random(seed), folder / "fuzz.nl"
    data, n, m = random_file(draw)
    for ending, count in ((".col", n), (".row", m)):
        names = [draw.choice(NAMES) for _ in range(count * draw.randrange(2))]
        path.with_suffix(ending).write_text("".join(name + "\n" for name in names), encoding="utf-8")
    try:
        model = model_of(damaged(draw, data) if draw.random() < 0.85 else data, path)
        lowered = lower(model)
    except Refusal:
        return False
    status, reply = answer(lowered.request, "validate")
    assert status == 200, f"seed {seed}: {reply}"
    point = dict.fromkeys(("x", "z_lower", "z_upper"), np.ones(lowered.columns.size).tolist())
    point |= {key: [1.0] * rows.size for key, (rows, _) in lowered.rows.items()}
    diagnostics = {"iterations": 1, "residual": 0.0, "warnings": []}
    response = {"status": "solved", "solution": point, "objective": 0.0, "diagnostics": diagnostics}
    assert sol_of(model, lowered, response, 1e-8).text(model.header).count("\nOptions\n") == 1, f"seed {seed}"
    return True
