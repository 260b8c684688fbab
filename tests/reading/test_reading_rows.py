"""Which columns and rows make the bath, and what the bath says of that."""

import json
import warnings

import numpy as np
import pytest

import mpolaron_jax as mp


@pytest.fixture
def read(tmp_path):
    def read(text, meaning="huang-rhys", **options):
        (tmp_path / "bath.txt").write_text(text, encoding="utf-8")
        return mp.read_bath(tmp_path / "bath.txt", meaning=meaning, **options)

    return read


PLAIN = "250 0.4\n700 0.1\n1400 0.05\n"
COMMAS = PLAIN.replace(" ", ",")
NUMBERED = "1,250,0.4\n2,700,0.1\n3,1400,0.05\n"
SWAPPED = "0.4,250\n0.1,700\n0.05,1400\n"
LABELLED = "wag 700 0.1\nstretch 1400 0.05\n"
FILES = [
    *((f"{name},Energy (meV),S\n{NUMBERED}", {}, []) for name in ("Mode No.", "#", "Peak", "")),
    ("Mode No. Energy (meV) S\n" + NUMBERED.replace(",", " "), {"column": "S"}, []),
    ("Mode #,x,y\n" + NUMBERED, {}, []),
    ("index,x,y\n1.0,250,0.4\n2.0,700,0.1\n3.0,1400,0.05", {"column": "y"}, []),
    ("vibration,E,S\n" + NUMBERED, {"column": "S"}, []),
    ("omega S\n" + NUMBERED.replace(",", " "), {}, []),
    (",0,1\n0,250,0.4\n1,700,0.1\n2,1400,0.05", {"frequency_column": 2, "column": 3}, [1]),
    (NUMBERED, {"frequency_column": 2, "column": 3}, []),
    ("mode,S\n" + COMMAS, {}, []),
    ("omega,S\n" + COMMAS.replace("\n", ",ok\n"), {}, []),
    ("omega S\n" + PLAIN.replace("\n", " looks fine\n"), {}, []),
    ("S,omega\n" + SWAPPED.replace("\n", ",ok,a\n"), {}, []),
    ("omega,S,error\n" + COMMAS.replace("\n", ",0.01,ok\n"), {"column": "S"}, []),
    ("omega,S\n" + COMMAS.replace("\n", ",0.01\n"), {"column": 2}, []),
    ("omega,S\n" + NUMBERED.replace("\n", ",ok\n"), {}, []),
    ("omega,S,note\n" + NUMBERED.replace("\n", ",ok\n"), {}, []),
    ('"omega" "S"\n"2" 250 0.4\n"5" 700 0.1\n"9" 1400 0.05', {}, []),
    ("250 0.4 au\n700 0.1 bg\n1400 0.05 au", {}, []),
    *((f"{names}\n{SWAPPED}", {}, []) for names in ("HR,Mode frequency", "S,Energy", "a,b (eV)")),
    ("Huang-Rhys factor Vibrational frequency\n" + SWAPPED.replace(",", " "), {}, []),
    ("# column 1: S\n# column 2: frequency\n" + SWAPPED, {}, []),
    ("label omega S\nring breathing 250 0.4\n" + LABELLED, {}, []),
    ("a b c 250 0.4\nwag 700 0.1\nC=O stretch 1400 0.05", {}, []),
    ('"mode 1" 250 0.4\n' + LABELLED, {}, []),
    ("250 0.4 ring breathing\n700 0.1 wag\n1400 0.05 stretch", {}, []),
    ("250 cm-1 0.4\n700 cm-1 0.1\n1400 cm-1 0.05", {"to_unit": "cm-1"}, []),
    ("omega,250,700,1400\nS,0.4,0.1,0.05", {}, []),
    (
        json.dumps({"S": {"0": 0.4, "1": 0.1, "2": 0.05}, "w": {"0": 250, "1": 700, "2": 1400}}),
        {},
        [],
    ),
    ("-12.5 0\n-0.03 1e-12\n0.00 0\n" + PLAIN, {}, [1, 2, 3]),
    (PLAIN + "Total 0.55", {}, [4]),
    (PLAIN + "-----\nTotal reorganisation energy: 240 cm-1\nEND", {}, [5, 6]),
    (PLAIN + "lambda = 240\nWritten by version 2.1 of a program", {}, [4, 5]),
    (COMMAS + ",0.55", {}, [4]),
    (PLAIN + "----\n0.55", {}, [5]),
    ("w,S,lambda\n250,0.4,100\n700,0.1,70\n1400,0.05,70\n,,240", {"column": "S"}, [5]),
    (COMMAS + "Sum,0.55", {}, [4]),
    ("mode,w,S\n" + NUMBERED + "Total,,0.55", {}, [5]),
    ("mode,w,S\n" + NUMBERED + ",,0.55", {}, [5]),
    ("ring 250 0.4\n" + LABELLED + "total 2350 0.55", {}, [4]),
    ("Site 1\n# 100 0.3\n" + PLAIN, {}, [1, 2]),
    ("35i 0.2\n" + PLAIN + "9 nan", {"skip_rows": [1, 5]}, [1, 5]),
    ("[[-90, 1], [250, 0.4], [700, 0.1], [1400, 0.05]]", {"skip_rows": 1}, [1]),
]


@pytest.mark.parametrize(("text", "options", "left_out"), FILES, ids=lambda x: str(x)[:40])
def test_the_same_modes_and_every_row_accounted_for(read, text, options, left_out):
    bath = read(text, **options)
    assert bath.frequencies.tolist() == [250, 700, 1400]
    assert bath.reorganisation_energy == pytest.approx(250 * 0.4 + 700 * 0.1 + 1400 * 0.05)
    assert [row.place for row in bath.source.left_out] == left_out


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (NUMBERED, {"column": 3}, "only number the rows.*frequency_column"),
        ("a,b,c\n" + NUMBERED, {"column": "c"}, "only number the rows"),
        ("0,0,0\n1,5,1\n2,10,3", {"column": 3, "meaning": "J"}, "only number the rows"),
        ("Mode No.,S\n1,0.4\n2,0.1", {}, "frequency_column"),
        ("omega,S\n" + COMMAS.replace("\n", ",0.01\n"), {}, "several columns of values"),
        ("Peak,S\n1,0.4\n2,0.1", {}, "frequency_column"),
        ("mass,E,S\n1.5,250,0.4\n2.5,700,0.1", {"column": "S"}, "frequency_column"),
        ("# S  frequency of the mode\n" + SWAPPED, {}, "frequency_column"),
        ("S,lambda\n" + SWAPPED, {}, "frequency_column"),
        ("S,something\n" + SWAPPED, {}, "frequency_column"),
        ("HR value then mode frequency\n" + SWAPPED, {}, "values before the frequencies"),
        ("mode 1 250 0.4\n" + LABELLED, {}, "line 1 .*skip_rows"),
        ("ring breathing 100 0.3\n" + PLAIN, {}, "line 1 .*skip_rows"),
        ("omega S\nlow 0.3\n" + PLAIN, {}, "line 2 .*skip_rows"),
        ("name omega S\nring 0.4\n" + LABELLED, {}, "line 2 .*skip_rows"),
        ("1OO O.3\n" + PLAIN, {}, "line 1 has '1OO'"),
        ("~100 0.3\n" + PLAIN, {}, "line 1 has '~100'"),
        (PLAIN + "high 0.3", {}, "line 4 has 'high'"),
        (LABELLED + "last 1500", {}, "line 3 has 2 columns"),
        (LABELLED.replace(" ", ",") + "last,n/a,n/a", {}, "line 3 has 'n/a'"),
        (COMMAS + ",0.3", {}, "line 4 has an empty cell"),
        ("250 cm-1 0.4\n0.1 eV 0.1\n1400 cm-1 0.05", {}, "line 2 has the unit 'eV'"),
        (PLAIN + "0.2 0.1 eV", {}, "unit"),
        ("-0.03 0.2\n" + PLAIN, {}, "line 1 has the negative frequency.*skip_rows"),
        ("-450 0\n" + PLAIN, {}, "line 1 has the negative frequency"),
        (PLAIN + "1500 -1e-5", {}, "line 4 .*cannot be negative"),
        (PLAIN, {"skip_rows": 9}, "last line is 3"),
        (PLAIN, {"skip_rows": [0]}, "counted from 1"),
        ('{"w": [1, 2], "S": [1, 2], "S": [3, 4]}', {}, "'S' twice"),
    ],
)
def test_what_may_be_data_is_not_dropped_or_guessed(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_whole_frequencies_of_a_density_are_no_row_numbers(read):
    text = "0.0 0.0 0.0\n1.0 0.5 0.25\n2.0 0.9 0.5\n3.0 1.2 0.5"
    assert read(text, meaning="J", column=3)(1.5) == 0.375
    peaks = "".join(f"{w} {w * (300 - w)} {2 * w}\n" for w in range(300))
    assert read(peaks, meaning="J", column=3)(1.5) == 3


def test_frequencies_that_count_up_keep_their_label_beside_a_text_column(read):
    bath = read("omega,J\n0,0,ok\n1,1.5,ok\n2,2.5,ok", meaning="J")
    assert bath.frequencies.tolist() == [0, 1, 2] and bath.source.values.label == "J"


def test_round_off_counts_as_zero(read):
    bath = read("-1e-17 2e-17\n1 0.1\n2 1\n3 0.2\n4 -1e-17", meaning="J")
    assert bath.frequencies.tolist() == [0, 1, 2, 3, 4]
    assert bath.values.tolist() == [0, 0.1, 1, 0.2, 0]
    assert "round-off set to 0 in lines 1, 5" in str(bath.source)
    assert read(PLAIN + "1500 -1e-16").couplings[-1] == 0


@pytest.mark.parametrize(("meaning", "factor"), [("J/ω", 1), ("J/(pi omega)", 1 / np.pi)])
def test_a_table_of_j_over_omega(read, meaning, factor):
    omega = np.linspace(0, 20, 2001)
    text = "\n".join(f"{w} {factor * np.exp(-w)}" for w in omega)
    bath = read(text, meaning=meaning, unit="eV", to_unit="meV")
    assert bath.reorganisation_energy == pytest.approx(1e3 / np.pi, rel=1e-3)


def test_a_bath_says_how_it_was_read_in_one_line(read, tmp_path):
    bath = read("n,freq (cm-1),S\n1,0.0,0\n2,250,0.4\n3,700,0.1\nTotal,,0.5", to_unit="meV")
    assert str(bath.source) == (
        f"{tmp_path / 'bath.txt'}: 2 rows; frequencies from column 2 'freq (cm-1)' in cm^-1; "
        "huang-rhys from column 3 'S'; bath in meV; left out line 2 (uncoupled, at about zero "
        "frequency), line 5 (a footer)"
    )


def test_a_heavy_extension_to_zero_is_warned_of(read):
    # J = 1 from 10 to 20: the line from the origin holds 1/π, and the table ln 2/π.
    with pytest.warns(UserWarning, match=f"ω = 10.* {1 / (1 + np.log(2)):.0%} of the reorg"):
        read("10 1\n20 1", meaning="J")
    with warnings.catch_warnings(action="error"):
        read("9.99 0\n10 1\n20 1", meaning="J")
        read("0.01 0.001\n10 1\n20 1", meaning="J")


def test_a_bath_that_was_read_is_a_pytree_like_any_other(read):
    assert (read(PLAIN) + mp.Modes([1.0], [1.0])).n_modes == 4
