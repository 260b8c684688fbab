"""Files as people save them."""

import json
from pathlib import Path

import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.reading.read_bath import MEANINGS
from mpolaron_jax.reading.unpacking import MAX_BYTES

OMEGA, G = [0.001, 2.5, 1300.25], [0.5, 1.25, 30.0]
CLEAN = "0.001 0.5\n2.5 1.25\n1300.25 30\n"
EV = 8065.543937


@pytest.fixture
def read(tmp_path):
    def read(content, name="bath.txt", meaning="coupling", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return mp.read_bath(path, meaning=meaning, **options)

    return read


HEADED = "Température 4 K, ½ µs\nomega g\n" + CLEAN
FORMS = {
    **{code: HEADED.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{f"separator {s!r}": CLEAN.replace(" ", s) for s in (",", ", ", ";", "\t", "\t\t", "|")},
    **{f"comma and {s!r}": CLEAN.replace(".", ",").replace(" ", s) for s in " ;\t"},
    **{f"line end {s!r}": CLEAN.replace("\n", s) for s in ("\r\n", "\r", "\t\n", "\n\n", " # a\n")},
    "quoted commas": '"w","g"\n"0,001","0,5"\n"2,5","1,25"\n"1300,25","30"',
    "thousands": "0,001;0,5\n2,5;1,25\n1.300,25;30",
    "quoted thousands": '0.001,0.5\n2.5,1.25\n"1,300.25",30',
    "Fortran": "3\n1.0D-3 5.0d-1\n0.25+001 1.25\n1.30025E+03 +30.",
    "title": "Bath 1 at 300 K\n\nomega g\n" + CLEAN + "END\n",
    "numbered title": "Site 1\n" + CLEAN,
    "w for a weight": "energy w\n" + CLEAN,
    "comments": "# 1 2\n! 3 4\n% 5 6\n@ s0 legend\n" + CLEAN.replace("\n", "\n# 7 8\n", 1),
    "rules": "=====\n omega_k [cm^-1]   g_k [cm^-1]\n=====\n" + CLEAN + "-----\n",
    "spreadsheet": "sep=;\nMy bath;;\n;;\n;w;g\n;0.001;0.5\n;;\n;2.5;1.25\n;1300.25;30;\n",
    "row at zero": "0 0\n" + CLEAN,
    "pandas index": ",omega,g\n0,0.001,0.5\n1,2.5,1.25\n2,1300.25,30\n",
    "counter": "k omega g\n1 0.001 0.5\n2 2.5 1.25\n3 1300.25 30\n",
    "labels": "name,omega,g\na,0.001,0.5\nb,2.5,1.25\nc,1300.25,30\n",
    "swapped": "g,frequency\n0.5,0.001\n1.25,2.5\n30,1300.25\n",
    "JSON rows": json.dumps(list(zip(OMEGA, G, strict=True))),
    "JSON columns": json.dumps({"couplings": G, "frequencies": OMEGA, "note": "x"}),
    "JSON records": json.dumps(
        {"modes": [{"g": g, "w": w} for w, g in zip(OMEGA, G, strict=True)]}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_numbers(read, form):
    modes = read(FORMS[form])
    assert (modes.frequencies.tolist(), modes.couplings.tolist()) == (OMEGA, G)


def test_a_table_in_any_order_with_or_without_its_origin(read):
    omega = np.array([0.0005, 2.0, 700.0, 2000.0])
    for text in (CLEAN, "0 0\n" + CLEAN, "\n".join(CLEAN.splitlines()[::-1]), CLEAN + "2.5 1.25"):
        table = read(text, meaning="J")
        np.testing.assert_allclose(table(omega), np.interp(omega, [0, *OMEGA], [0, *G], right=0))
        assert table.reorganisation_energy == pytest.approx(
            float(mp.Tabulated(OMEGA, G).reorganisation_energy), rel=1e-14
        )


def test_the_sample_files():
    folder = Path(__file__).parents[1] / "data"
    modes = mp.read_bath(folder / "modes.txt", meaning="coupling", to_unit="eV")
    np.testing.assert_allclose(EV * modes.couplings, [4.5, 31.25, 96, 210.75], rtol=1e-9)
    assert mp.read_bath(folder / "density.csv", meaning="J/pi")(12.5) == 4.75 * np.pi
    table = mp.read_bath(folder / "huang_rhys.json", meaning="huang-rhys-density")
    assert table(60.0) == pytest.approx(np.pi * 3600 * 0.0045)


def test_frequencies_in_one_row_and_values_in_the_next(read):
    assert read("1 2 3 4 5 6\n6 5 4 3 2 1").couplings.tolist() == [6, 5, 4, 3, 2, 1]


@pytest.mark.parametrize(("omega", "g"), [(1.0, 1.0), (2.0, 3.0)])
def test_one_mode_by_every_way_in(read, omega, g):
    values = {"coupling": g, "huang-rhys": (g / omega) ** 2, "reorganization_energy": g**2 / omega}
    baths = [read(f"{omega} {y}", meaning=meaning) for meaning, y in values.items()]
    # A narrow triangle of unit area stands for δ(ω − ω_k).
    areas = {"J": np.pi * g**2, "J/pi": g**2, "huang-rhys-density": (g / omega) ** 2}
    for meaning, area in areas.items():
        text = f"{omega - 1e-5} 0\n{omega} {area / 1e-5}\n{omega + 1e-5} 0"
        baths.append(read(text, meaning=meaning))
    for bath in baths:
        modes = mp.SpinBoson(0.0, bath).modes
        assert -modes.reorganisation_energy / 4 == pytest.approx(-(g**2) / (4 * omega), rel=1e-9)


@pytest.mark.parametrize(
    ("header", "options", "factors"),
    [
        ("omega [eV]  g [eV]", {}, (1, 1)),
        ("omega [eV]  g [eV]", {"to_unit": "cm-1"}, (EV, EV)),
        ("", {"unit": "eV", "to_unit": "cm⁻¹"}, (EV, EV)),
        ("# omega (cm⁻¹) g (cm⁻¹)", {"to_unit": "eV"}, (1 / EV, 1 / EV)),
        ("f [GHz] g [MHz]", {}, (1, 1e-3)),
        ("OMEGA [EV] G [MEV]", {}, (1, 1e-3)),
        ("omega_eV g_meV", {}, (1, 1e-3)),
        ("omega/eV g/meV", {}, (1, 1e-3)),
        ("omega in eV g in meV", {}, (1, 1e-3)),
        ("omega g\neV meV", {}, (1, 1e-3)),
        ("omega g\n(eV) (meV)", {}, (1, 1e-3)),
        ("# units: meV\n# T = 300 K\nomega g", {"to_unit": "eV"}, (1e-3, 1e-3)),
        ("omega[meV] g(300 K)", {}, (1, 1)),
        ("omega [a.u.] g [a.u.]", {"unit": "hartree", "to_unit": "eV"}, (27.21138625,) * 2),
    ],
)
def test_units(read, header, options, factors):
    modes = read(f"{header}\n{CLEAN}", **options)
    np.testing.assert_allclose(modes.frequencies, factors[0] * np.array(OMEGA), rtol=1e-9)
    np.testing.assert_allclose(modes.couplings, factors[1] * np.array(G), rtol=1e-9)


@pytest.mark.parametrize("meaning", MEANINGS)
def test_the_reorganisation_energy_converts_as_an_energy(read, meaning):
    plain, converted = (read(CLEAN, meaning=meaning, unit="eV", to_unit=u) for u in (None, "meV"))
    assert converted.reorganisation_energy == pytest.approx(1e3 * plain.reorganisation_energy)


def test_picking_a_column(read):
    text = "w,first,second [eV]\n0,0,0\n1,2,3\n"
    with pytest.raises(ValueError, match=r"pick one of 2 \('first'\), 3 \('second \[eV\]'\)"):
        read(text)
    for column in (3, "3", "second"):
        assert read(text, column=column).couplings.tolist() == [3]
    assert read(text, column=1, frequency_column=3).frequencies.tolist() == [3]


def test_saying_which_the_decimal_mark_is(read):
    assert read("1,250\t2", decimal=",").frequencies.tolist() == [1.25]
    assert read("1,250\t2", decimal=".").frequencies.tolist() == [1250]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("===\nw g\n===\n1 1\n-2 1\n-3 1", {}, "line 5 .*negative frequency -2.*no ground state"),
        ("0 1\n" + CLEAN, {}, "line 1 .*diverges"),
        ("0 1\n" + CLEAN, {"meaning": "J"}, "line 1 .*diverges"),
        (CLEAN + "4 -1", {"meaning": "huang-rhys"}, "line 4 .*cannot be negative"),
        (CLEAN + "2.5 7", {"meaning": "J"}, "line 2 and line 4"),
        ("1 O.5\n" + CLEAN, {}, "line 1 has 'O.5'"),
        ("l.0 5\n" + CLEAN, {}, "line 1 has 'l.0'"),
        ("w,g\n#DIV/0!,1\n2,3\n4,5", {}, "line 2 has '#DIV/0!'"),
        ("1,2\n#N/A,1\n2,3\n4,5", {}, "line 2 has '#N/A'"),
        ("1;2\n;1\n2;3\n4;5", {}, "line 2 has an empty cell"),
        ("7\n" + CLEAN, {}, "line 1 has 1 columns"),
        (CLEAN + "4 nan", {}, "line 4 has 'nan'"),
        (CLEAN + "4 1e999", {}, "line 4 has '1e999'"),
        (CLEAN + "omega g\n" + CLEAN, {}, "line 4 has 'omega'"),
        ("1,2\n3,\n5,6", {}, "line 2 has an empty cell"),
        ("1,2\n3,4,5\n5,6", {}, "line 2 has 3 columns"),
        ("1,2\n3,4\n5,6\n7;8\n", {}, "line 4 has '7;8'"),
        ("1,250\t2\n3\t4", {}, "line 1 has 1,250.*decimal"),
        ("1,5;2\n3.25;4", {}, "line 2 has 3.25 but line 1 has 1,5"),
        (CLEAN, {"meaning": None}, "meaning is None, but must be one of 'J'"),
        (CLEAN, {"column": 0}, "column is 0.*counted from 1"),
        (CLEAN, {"to_unit": "eV"}, "give the option unit"),
        ("w [eV] g [eV]\n" + CLEAN, {"unit": "K"}, "frequencies in eV, but unit is K"),
        ("w [eV] g [eV^2]\n" + CLEAN, {}, "cannot be converted"),
        ("", {}, "is empty"),
        ("1\n2\n", {}, "no line holds two numbers"),
        pytest.param("1 1\n" * 2_000_001, {}, "limit of 2,000,000 lines", id="long"),
        (b"PK\x03\x04\0\0", {}, "not a text file"),
        ("[[1, 2],\n[3 4]]", {"name": "bath.json"}, "line 2 is not valid JSON"),
        ("[[1, 2], [3, null]]", {}, "entry 2 has"),
        ('{"w": [1, 2], "g": [1]}', {}, "'w' has 2, 'g' has 1"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause_in_one_line(read, content, options, message):
    with pytest.raises(ValueError, match=message) as refusal:
        read(content, **options)
    assert "\n" not in str(refusal.value)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "big.txt", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        mp.read_bath(tmp_path / "big.txt", meaning="J")
