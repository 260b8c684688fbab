"""A Hamiltonian from a file."""

import json

import numpy as np
import pytest

import mpolaron_jax as mp

H = np.array([[200.0, -87.5, 5.5], [-87.5, 320.0, 0.0], [5.5, 0.0, 10.0]])
FULL = "200 -87.5 5.5\n-87.5 320 0\n5.5 0 10\n"
UPPER, LOWER = "200 -87.5 5.5\n320 0\n10\n", "200\n-87.5 320\n5.5 0 10\n"


def labelled(text, *labels):
    return "".join(f"{a} {b}\n" for a, b in zip(labels, text.splitlines(), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "h.txt").write_text(text, encoding="utf-8")
        return mp.read_hamiltonian(tmp_path / "h.txt", **options)

    return read


SHAPES = {"full": FULL, "upper": UPPER, "lower": LOWER}
FORMS = {
    **SHAPES,
    **{f"{s}, commas": t.replace(" ", ",") for s, t in SHAPES.items()},
    **{f"{s}, decimal commas": t.replace(" ", ";").replace(".", ",") for s, t in SHAPES.items()},
    **{f"{s}, title": f"Trimer at 77 K\n\n{t}Taken from table 2\n" for s, t in SHAPES.items()},
    **{f"{s}, size": f"3\n{t}" for s, t in SHAPES.items()},
    **{f"{s}, names": "A B C\n" + labelled(t, *"ABC") for s, t in SHAPES.items()},
    **{f"{s}, numbers": "1 2 3\n" + labelled(t, *"123") for s, t in SHAPES.items()},
    **{f"{s}, row numbers": labelled(t, *"123") for s, t in SHAPES.items()},
    **{f"{s}, corner": "site 1 2 3\n" + labelled(t, *"123") for s, t in SHAPES.items()},
    **{
        f"{s}, two words": "BChl 1 BChl 2 BChl 3\n" + labelled(t, "BChl 1", "BChl 2", "BChl 3")
        for s, t in SHAPES.items()
    },
    "pandas": ",0,1,2\n" + labelled(FULL, *"012").replace(" ", ","),
    "zeros below": "200 -87.5 5.5\n0 320 0\n0 0 10",
    "zeros above": "200 0 0\n-87.5 320 0\n5.5 0 10",
    "blanks": ",a,b,c\na,200,-87.5,5.5\nb,,320,0\nc,,,10",
    "blanks without labels": "200,-87.5,5.5\n,320,0\n,,10",
    "dashes": "200 -87.5 5.5\n- 320 0\n- - 10",
    "JSON": json.dumps({"sites": ["a", "b", "c"], "hamiltonian": H.tolist()}),
    "JSON triangle": "[[200], [-87.5, 320], [5.5, 0, 10]]",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_full_matrix(read, form):
    np.testing.assert_array_equal(read(FORMS[form]), H)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (FULL, {"unit": "meV"}),
        ("# Site energies and couplings in meV\n# T [K] = 77\n" + UPPER, {}),
        ("# FMO Hamiltonian (10^-3 eV)\n" + LOWER, {}),
        ("H (meV),a,b,c\n" + labelled(FULL, *"abc").replace(" ", ","), {}),
        ("meV,1,2,3\n" + labelled(FULL, *"123").replace(" ", ","), {}),
        ("# units: furlongs\n" + FULL, {"unit": "meV"}),
        (json.dumps({"unit": "meV", "H": H.tolist()}), {}),
        (json.dumps({"H_meV": H.tolist()}), {}),
    ],
)
def test_units(read, text, options):
    np.testing.assert_allclose(read(text, to_unit="eV", **options), H / 1e3, rtol=1e-14)


COMPLEX = np.array([[1.0, 2.5 - 1j, 0], [2.5 + 1j, 3, 1e-3j], [0, -1e-3j, -4]])
COMPLEX_FORMS = {
    "Python": "1 2.5-1j 0\n2.5+1j 3 0.001j\n0 -1e-3j -4",
    "upper": "# in eV\n1,(2.5-1j),0\n3,1e-03j\n-4",
    "lower": "a b c\na 1\nb 2.5+i 3\nc 0 -0.001i -4",
    "decimal commas": "1;2,5-1i;0\n;3;0,001i\n;;-4",
    "MATLAB": "1.0 + 0.0i   2.5 - 1.0i   0.0 + 0.0i\n3.0 + 0.0i   0.0 + 0.001i\n-4.0 + 0.0i",
    "Julia": "1.0 + 0.0im\t2.5 - 1.0im\t0.0 + 0.0im\n3.0 + 0.0im\t0.0 + 0.001im\n-4.0 + 0.0im",
    "Mathematica": "1,2.5 - 1.*I,0\n3,0. + 0.001*I\n-4",
    "Fortran": "(1.0,0.0) ( 2.5D0, -1.0D0) (0.,0.)\n(3.0,0.0) (0.0,1.0E-03)\n(-4.0,0.0)",
    "JSON parts": json.dumps({"real": COMPLEX.real.tolist(), "imag": COMPLEX.imag.tolist()}),
    "JSON pairs": json.dumps({"H": [[[z.real, z.imag] for z in row] for row in COMPLEX]}),
    "JSON objects": json.dumps([[{"re": z.real, "im": z.imag} for z in row] for row in COMPLEX]),
    "JSON text": json.dumps([list(map(str, row)) for row in COMPLEX]),
}


@pytest.mark.parametrize("form", COMPLEX_FORMS)
def test_every_complex_form_gives_the_hermitian_matrix(read, form):
    np.testing.assert_array_equal(read(COMPLEX_FORMS[form]), COMPLEX)


def test_complex_matrices_as_numpy_saves_them(read, tmp_path):
    np.save(tmp_path / "h.npy", np.tril(COMPLEX))
    np.savez(tmp_path / "h.npz", H=COMPLEX)
    np.savetxt(tmp_path / "h.dat", COMPLEX)
    np.savetxt(tmp_path / "h.csv", COMPLEX, delimiter=",")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(mp.read_hamiltonian(path), COMPLEX)
    assert read("0 -i\ni 0").tolist() == [[0, -1j], [1j, 0]]
    assert read("1+0j 2\n2 3").dtype == float


def test_numpy_and_excel(tmp_path):
    np.save(tmp_path / "h.npy", np.triu(H).astype(complex))
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [[None, "a", "b", "c"], ["a", *H[0]], ["b", None, *H[1, 1:]], ["c", None, None, 10]]:
        book.active.append(row)
    book.save(tmp_path / "h.xlsx")
    for name in ("h.npy", "h.xlsx"):
        np.testing.assert_array_equal(mp.read_hamiltonian(tmp_path / name), H)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [("0 1\n1 0", [[0, 1], [1, 0]]), ("1 2\n2 5", [[1, 2], [2, 5]]), ("1\n2 3", [[1, 2], [2, 3]])],
)
def test_small_whole_numbers_are_entries(read, text, matrix):
    assert read(text).tolist() == matrix


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FULL.replace("\n-87.5", "\n87.5"), {}, "line 1 has -87.5 .*line 2 has 87.5 .*symmetric"),
        (FULL.replace(" 320", ""), {}, "line 2 has 2 numbers"),
        (FULL.replace("320", "32O"), {}, "line 2 has '32O'"),
        (FULL.replace("200", "2OO"), {}, "line 1 has '2OO'"),
        (LOWER.replace("200", "2OO"), {}, "line 1 has '2OO'"),
        (UPPER.replace("10", "1O"), {}, "line 3 has '1O'"),
        ("200 7 8\n7 5 6", {}, "neither a square nor a triangle"),
        ("200,,5.5\n320,0\n10", {}, "skip_rows"),
        (",a,b,c\na,,-87.5,5.5\nb,,,0.5\nc,,,", {}, "3 columns.*diagonal"),
        ("A B C\n" + labelled(FULL, *"BAC"), {}, "different orders"),
        ("0 1 2 3\n" + labelled(FULL, *"123"), {}, "may number the sites"),
        ("1 2+1j\n2+1j 3", {}, "line 1 has .2.1j.*line 2 has .2.1j.*Hermitian"),
        ("1 2+1j\n3-0.1j", {}, "line 2 has .3-0.1j. in column 2 of the matrix: the diagonal"),
        ("# site energies in eV, couplings in meV\n" + FULL, {"unit": "eV"}, "several units"),
        ("# couplings multiplied by 10\n" + FULL, {"unit": "eV"}, "not understood"),
        ("# in meV\n" + FULL, {"unit": "eV"}, "in meV, but unit is eV"),
        ("# T [K] = 77\n" + FULL, {"to_unit": "eV"}, "give the option unit"),
        ("# in ps^-1\n" + FULL, {"to_unit": "eV"}, "radians or cycles"),
        ("a,n/a,5\nb,5,7", {}, "line 1 has 'n/a'"),
        ("# a comment", {}, "no line holds"),
        ("words", {}, "no line holds"),
        pytest.param(("1 " * 257 + "\n") * 257, {}, "at most 256", id="large"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)
