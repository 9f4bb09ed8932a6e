"""Potentials as users give them: functions, tables and files."""

import math

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction
from cmpsmanifold._model.model import NUMBER, model_of
from shaped_support import gas, n, ring_of

X = np.random.default_rng(0).uniform(0, 10, 2000)


def potential(profile):
    return model_of(ring_of(gas(1) + bulk(profile * n), 10.0)).local(NUMBER, X).real


@pytest.mark.parametrize(
    "V",
    [
        lambda x: math.exp(-((x - 3.3) ** 2) / 1e-4),
        lambda x: 5 if 2.5 < x < 4.1 else 0,
        lambda x: np.sum([x, x**2]),
        lambda x: abs(x - 3.3),
        lambda x: np.sin(40 * x),
        np.sqrt,
    ],
)
def test_a_function_is_sampled_faithfully(V):
    assert potential(cm.profile(V)) == pytest.approx([V(x) for x in X], abs=1e-6)


def test_a_constant_does_not_hide_a_small_bump():
    def bump(x):
        return 1e-3 * np.exp(-((x - 3.3) ** 2) / 1e-2)

    assert potential(cm.profile(lambda x: 1e6 + bump(x))) - 1e6 == pytest.approx(bump(X), abs=1e-6)


def test_profiles_multiply_and_add():
    first, second = cm.profile(np.sin), cm.profile(np.cos)
    assert potential(2 * first * second + second - 1) == pytest.approx(np.sin(2 * X) + np.cos(X) - 1, abs=1e-7)


@pytest.mark.parametrize("x", [np.linspace(0, 10, 401), np.arange(400) / 40, np.linspace(-5, 5, 401)])
def test_a_table_goes_round_the_ring(x):
    assert potential(cm.profile(x, np.cos(np.pi * x / 5 + 1))) == pytest.approx(np.cos(np.pi * X / 5 + 1), abs=1e-4)


def test_a_table_whose_ends_differ_has_a_step_there():
    assert potential(cm.profile([0, 4, 10], [0, 2, 5])) == pytest.approx(X / 2, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0,0\n2.5,1.25\n5,2.5\n10,5", "ascii"),
        ('Spot, day 3\r\n"x (µm)","V"\r\n"0","0"\r\n2.5, 1.25\r\n\r\n5,2.5\r\n1E+01,5\r\n,\r\n', "utf-8-sig"),
        ("sep=;\nx;V;\n0;0;\n2,5;1,25;\n5;2,5;\n10;5;\n", "cp1252"),
        ("\tx\tV\r\n\t0\t−0\r\n\t2,5\t1,25\r\n\t5\t2,5\r\n\t10\t5\r\n", "utf-16"),
        ("run,7\nnote,V (Hz),x/µm\n,Hz,µm\nleft,0,0\n,1.25,2.5\n,2.5,5\nend,5,10\n", "utf-8"),
        ("# x and V\n# V x\n0 0\n1.25 2.5\n2.5 5\n5 10\n", "ascii"),  # numpy.savetxt
        ("# V (Hz)  x (µm)\n0,0\n1.25,2.5\n2.5,5\n5,10\n", "cp1252"),
        ("height,position\n0,0\n1.25,2.5\n2.5,5\n5,10\n", "utf-16-le"),
        ("x,w,V\n0,7,0\n2.5,7,1.25\n5,7,2.5\n10,7,5\n", "ascii"),
        ("0,1\n0.0,0.0\n2.5,1.25\n5.0,2.5\n10.0,5.0\n", "ascii"),  # pandas, with and without names and labels
        (",0,1\n0,0.0,0.0\n1,2.5,1.25\n2,5.0,2.5\n3,10.0,5.0\n", "ascii"),
        (",x,V\n0,0.0,0.0\n1,2.5,1.25\n2,5.0,2.5\n3,10.0,5.0\n", "ascii"),
        (",0\n0.0,0.0\n2.5,1.25\n5.0,2.5\n10.0,5.0\n", "ascii"),
        ('"","x","U"\n"1",0,0\n"2",2.5,1.25\n"3",5,2.5\n"4",10,5\n', "ascii"),  # R: write.csv, csv2 and table
        ('"";"V";"x"\n"1";0;0\n"2";1,25;2,5\n"3";2,5;5\n"4";5;10\n', "ascii"),
        ('"V" "x"\n"1" 0 0\n"2" 1.25 2.5\n"3" 2.5 5\n"4" 5 10\n', "ascii"),
        ("########\n### Spot\n2026-01-01\n0,0\n2.5,1.25\n5,2.5 ## edge\n#6,1\n10,5\n########\n", "ascii"),
        ("０,0\n２．５，1.25\n5,2.5\n10,5", "utf-8"),
        ("# x V\n  0.0e+00   0.0\n 2.5 1.25  # the edge\n5 2.5\n10 5\n", "ascii"),
    ],
)
def test_a_file_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "V.csv").write_bytes(text.encode(encoding))
    assert potential(cm.profile(tmp_path / "V.csv")) == pytest.approx(X / 2, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,V\n0,1\n5,\n10,1", "line 3, a cell is empty"),
        ("x,V\n0,1\n5,n/a\n10,1", "line 3, 'n/a' is not a number"),
        ("x,V\n0,1\n5,#N/A\n10,1", "line 3"),
        ("x,V\n0,1\n7,2\n5,1\n10,1", "x = 5 in line 4 follows x = 7"),
        ("x,V\nNaN,1\n5,1\n7,1\n10,1", "line 2, 'NaN' is not a number"),
        ("place,height\nn/a,1\n5,1\n7,1\n10,1", "line 2, 'n/a' is not a number"),
        ("x,V\n0,1\n#DIV/0!,1\n7,1\n10,1", "line 3, '#DIV/0!' is not a number"),
        ("0,1,2\n5,1,2\n10,1,2", "two columns"),
        ("# x w V\nx,U,w\n0,1,2\n5,1,2\n10,1,2", r"0 \('x'\), 1 \('U'\), 2 \('w'\).*columns="),
        ("# x and V\n0 1 2\n5 1 2\n10 1 2", "the columns 0, 1, 2"),
        ("x,V\n0,5,1,5\n5,5,1,5\n10,5,1,5", "decimals with a point"),
        ("0,1\n0.5,3.0\n1.5,3.0\n2.5,3.0", "line 1 could be a row or the header of pandas"),
        ("-5/2,1/2\n0,1\n2.5,1\n5,1", "line 1, '-5/2' is not a number"),
        ("x,V\n0 um,1 Hz\n2,1\n2.5,1\n5,1", "line 2, '0 um' is not a number"),
        ("x,V\n0,1\n########,1\n7,1\n10,1", "line 3, '########' is not a number"),
        ("####,####\n5,1\n7,1\n10,1", "line 1, '####' is not a number"),
        ("x,V\n0,1.#INF\n5,1\n10,1", "line 2, '1.#INF' is not a number"),
        ("0 1\n5 -1.#IND\n7 1\n10 1", "line 2, '-1.#IND' is not a number"),
        ("x V e\n0 1 2\n5 2\n10 1 2", "line 3 and line 4 differ"),
        ("note,x,V\na,0,1\nb,1,2\nc,2,1\nd,3,1\nTotal,6,5", "line 6 holds the sums"),
        ("0;1,000\n5;2,500\n10;1,000", "decimals or thousands"),
        ("", "two columns"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_faulty_file_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "V.csv").write_text(text)
    with pytest.raises(cm.InputError, match=f"V.csv.*{message}"):
        cm.profile(str(tmp_path / "V.csv"))


def test_a_first_row_of_0_and_1_that_continues_the_table_is_a_row(tmp_path):
    (tmp_path / "V.csv").write_text("0,1\n2.5,2\n5,3\n10,5")
    assert potential(cm.profile(tmp_path / "V.csv")) == pytest.approx(1 + 0.4 * X)


def test_columns_are_chosen_by_name_or_number(tmp_path):
    (path := tmp_path / "V.csv").write_text("U,x,w\n0,0,0\n1,2.5,5\n2,5,10\n4,10,20")
    assert potential(cm.profile(path, columns=("x", "U"))) == pytest.approx(0.4 * X)
    assert potential(cm.profile(path, columns=[1, 2])) == pytest.approx(2 * X)
    assert cm.pair(path) == cm.pair([0, 2.5, 5, 10], [0, 5, 10, 20]) != cm.pair(path, columns=(1, "U"))
    for columns in [("x", "V"), (1, 3), (1, "x"), "xU", (1,), (1.0, 2)]:
        with pytest.raises(cm.InputError, match="columns"):
            cm.profile(path, columns=columns)
    with pytest.raises(cm.InputError, match="those of a file"):
        cm.profile(np.cos, columns=(0, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([lambda x: np.log(7 - x)], r"is nan at x = 7\.0"),
        ([lambda x: math.sqrt(7 - x)], r"fails at x = 7\.0"),
        ([lambda x: 1 / x], "is inf at x = 0,.*wall"),
        ([lambda x: np.exp(1j * x)], "is complex at x"),
        ([lambda x: np.ones((len(x), 2))], "returns the shape"),
        ([lambda x: None], "real numbers"),
        ([lambda x: np.exp(-((x / 1e-8) ** 2))], "too sharp for the finest grid near x"),
        ([lambda x: abs(x - 3.3) ** -0.5], r"too sharp for the finest grid near x = 3\.(3|29)"),
        ([[0, 2, 1, 10], [0, 1, 2, 3]], "not sorted: x = 1 in row 3"),
        ([[0, 5, 10], [0, np.nan, 3]], "gap: row 2"),
        ([np.r_[0:2:0.1, 8:10:0.1], np.ones(40)], r"gap from x = 1\.9 to 8"),
        ([np.arange(50) / 10, np.ones(50)], "leaves a gap on a ring"),
        ([np.arange(50), np.ones(50)], "more than the ring's length"),
        ([[0, 5, 10], [1, 2]], "as many of each"),
        ([[1, 2, 3]], "takes a function"),
        (["missing.csv"], "cannot read missing.csv"),
    ],
)
def test_a_faulty_profile_is_named_with_its_place(arguments, message):
    with pytest.raises(cm.InputError, match=message):
        potential(cm.profile(*arguments))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda: junction(n, at=12), "at=12.0.* lies outside the ring.* at=2"),
        (lambda: cm.wall(at=-1), "outside the ring"),
        (lambda: cm.wall(at=math.nan), "finite"),
        (lambda: bulk(np.sin * n), r"profile\(V\)"),
        (lambda: bulk(cm.profile(lambda x: -x / 5) * dpsi.dag * dpsi), "no positive kinetic energy at x"),
    ],
)
def test_a_faulty_term_is_named(terms, message):
    with pytest.raises(cm.InputError, match=message):
        model_of(ring_of(gas(1) + terms(), 10.0))
