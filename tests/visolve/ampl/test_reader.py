"""Text and binary files are read alike, and a damaged one is refused with the reason."""

import math
import tracemalloc

import numpy as np
import pytest
from pytest import approx

from tests.support.nl_files import fuzz, model_of, nl, solved
from visolve._ampl.refusal import Refusal

# x0 + 2·x1 + d = 9 with d = 3·x0 + x1², and x1 = 2, among segments that change nothing.
SYSTEM = (
    "S4 1 scaling_factor;0 2.5;S1 1 sos;1 0;b;3;3;r;4 9;4 2;V2 1 0;0 3;o5;v1;s2;C0;v2;C1;n0;x1;1 1.5;d1;0 4;"
    "J0 2;0 1;1 2;J1 1;1 1"
)
ORDERS = [None, "<", ">"]


@pytest.mark.parametrize("order", ORDERS)
def test_every_form_gives_one_model(order):
    assert solved(nl(2, 2, SYSTEM, order=order)).values == approx([0.25, 2])
    model = model_of(nl(2, 2, SYSTEM, order=order))
    assert (model.start[1], model.dual_start[0]) == (1.5, 4)


def test_comments_and_windows_line_ends_change_nothing():
    data = b"\xef\xbb\xbf" + nl(2, 2, SYSTEM).replace(b"\n", b"\t# v0 o2 \xe9\r\n")
    assert solved(data).values == approx([0.25, 2])


@pytest.mark.parametrize("order", ORDERS)
def test_a_file_cut_anywhere_is_refused(order):
    data = nl(2, 2, SYSTEM, order=order)
    for length in range(2, len(data)):
        with pytest.raises(Refusal, match="cut short"):
            model_of(data[:length])


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("o1;v0;o1;v1;v0", 1),
        ("o2;v0;o1;v1;o16;v0", 10),
        ("o3;v0;o3;v1;v0", 4 / 3),
        ("o5;o5;v0;v1;v0", 64),
        ("o5;n-2;o2;n1;n2", 4),
        ("o5;o16;v0;n2", 4),
        ("o2;o5;v0;n-1;v1", 1.5),
        ("o2;n1;o16;o0;v0;v1", -5),
        ("o6;v1;o0;v0;n-1", 2),
        ("o11;3;v1;v0;n7", 2),
        ("o12;1;v1", 3),
        ("o48;v0;v1", math.atan2(2, 3)),
        ("o35;o21;o22;v0;v1;o34;o24;v0;v1;n5;o43;n-1", 5),
        ("o35;o20;o29;v0;v1;o30;v0;v0;o39;o16;v0;v1", 3),
        ("o35;v0;o23;v0;v1;n9", 1),
        ("o2;v0;o54;14;" + "v1;" * 14, 84),
    ],
)
def test_the_solver_and_the_recheck_both_read_an_operator(expression, value):
    data = nl(3, 3, f"C0;n0;C1;n0;C2;{expression};r;4 2;4 3;4 0;b;3;3;3;x2;0 2;1 3;J0 1;0 1;J1 1;1 1;J2 1;2 -1")
    sol = solved(data)
    assert (sol.code, sol.values[2]) == (0, approx(value))


def test_depth_needs_no_recursion():
    """3,000 negations of negations, and then a sum nested as deep."""
    expression = "o0;" * 3000 + "o2;n2;" + "o16;" * 3000 + "v0;" + "n1;" * 3000
    assert solved(nl(1, 1, f"C0;{expression}r;4 3008;b;3")).values == approx([4])


@pytest.mark.parametrize(
    ("segments", "words"),
    [
        ("C0;o13;v0", "the row `c.0.` uses the operator `floor`"),
        ("C0;o64;2", "`piecewise-linear`"),
        ("C0;o82;v0", "operator number 82"),
        ("C0;f0 1;v0", "imported function"),
        ("F0 1 1 gamma", "imported function"),
        ("L0;n1", "logical constraint"),
        ("S0 1 sosno;0 1", "special ordered"),
        ("C0;o2;ninf;v0", "the number inf"),
        ("C0;v0;J0 1;0 nan", "not a number"),
        ("C0;v1", "line 12: there is no variable 1"),
        ("C0;v-1", "no variable -1"),
        ("V1 0 0;v1", "no variable 1"),
        ("C1;v0", "no row 1"),
        ("C0;v0;C0;v0", "repeated"),
        ("C0;v0;J0 1;3 1", "no variable 3"),
        ("C0;n1,5", "line 12: a number was expected"),
        ("C0;o54;2000000000;v0", "cut short"),
        ("Z0", "no segment begins"),
        ("x0", "no segment `C0`"),
    ],
)
def test_refusals(segments, words):
    with pytest.raises(Refusal, match=words):
        model_of(nl(1, 1, segments + ";r;4 0;b;3"))


@pytest.mark.parametrize("bound", ["1 -8e303", "2 1e20", "4 1e25"])
def test_an_infinity_on_the_wrong_side_is_refused_by_name(bound):
    with pytest.raises(Refusal, match=r"bounds of `v\[0\]`"):
        model_of(nl(1, 0, f"b;{bound}"))


def test_integer_variables_and_other_files_are_refused():
    with pytest.raises(Refusal, match="2 integer or binary variables"):
        model_of(nl(2, 2, SYSTEM, discrete=2))
    with pytest.raises(Refusal, match=r"not a \.nl file"):
        model_of(b'{"problem": {}}')


@pytest.mark.parametrize("counts", [(10**9, 2), (2, 10**30)])
def test_vast_counts_are_refused_before_anything_is_allocated(counts):
    tracemalloc.start()
    try:
        with pytest.raises(Refusal, match="header claims"):
            model_of(nl(*counts, SYSTEM))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_names_in_any_code_page_but_not_another_model_s(tmp_path):
    path = tmp_path / "model.a.nl"
    (tmp_path / "model.a.col").write_bytes("prix[é]\r\n".encode() + "coût\r\n".encode("cp1252"))
    (tmp_path / "model.a.row").write_bytes(b"only one\n")
    model = model_of(nl(2, 2, SYSTEM), path)
    assert (model.column_names[:2], model.row_names) == (["prix[é]", "coût"], ["c[0]", "c[1]"])
    assert model.functions.at(np.array([1.0, 2.0])) == approx([12, 2])


def test_random_and_damaged_files_are_refused_or_give_valid_requests(tmp_path):
    assert 20 < sum(fuzz(seed, tmp_path) for seed in range(200)) < 100
