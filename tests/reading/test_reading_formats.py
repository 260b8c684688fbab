"""NumPy, gzip and Excel files."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import mpolaron_jax as mp
from mpolaron_jax.reading import unpacking

ROWS = np.array([[250.125, 0.4], [700.0, 0.1], [1400.0, 0.05]])
TEXT = b"omega (meV),S\n250.125,0.4\n700,0.1\n1400,0.05\n"


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.fixture
def read(tmp_path):
    def read(data, name="bath", **options):
        (tmp_path / name).write_bytes(data)
        return mp.read_bath(tmp_path / name, meaning="huang-rhys", **options)

    return read


RECORDS = np.rec.fromarrays(ROWS.T[::-1], names=["S", "omega_meV"])
SHEET = [["My modes"], [], [None, "omega\n(meV)", "S"], *([None, *row] for row in ROWS.tolist())]
FILES = {
    "npy": (lambda: saved(np.save, ROWS), {"unit": "meV"}),
    "npy records": (lambda: saved(np.save, RECORDS), {}),
    "npz columns": (lambda: saved(np.savez, S=ROWS[:, 1], w=ROWS[:, 0], unit="meV", T=77), {}),
    "npz table": (lambda: saved(np.savez_compressed, ROWS), {"unit": "meV"}),
    "npz tables": (lambda: saved(np.savez, a=2 * ROWS, b=ROWS, unit="meV"), {"sheet": "b"}),
    "gz": (lambda: gzip.compress(TEXT), {}),
    "npy.gz": (lambda: gzip.compress(saved(np.save, RECORDS)), {}),
    "xlsx": (lambda: workbook(modes=[*SHEET, [None, "Total", "=SUM(C4:C6)"]]), {}),
    "xlsx notes": (lambda: workbook(about=[["units:", "meV"]], modes=ROWS.tolist()), {}),
    "xlsx sheets": (lambda: workbook(a=[[1, 2]], b=SHEET), {"sheet": "b"}),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_modes(read, kind):
    make, options = FILES[kind]
    modes = read(make(), to_unit="eV", **options)
    np.testing.assert_allclose(modes.frequencies, ROWS[:, 0] / 1e3, rtol=1e-14)
    np.testing.assert_allclose((modes.couplings / modes.frequencies) ** 2, ROWS[:, 1], rtol=1e-14)


def test_two_long_rows_of_an_array_are_its_columns(read):
    omega = np.arange(10.0, 17.0)
    assert read(saved(np.save, [omega, omega / 100])).frequencies.tolist() == omega.tolist()


def huge_header():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
    return saved(np.lib.format.write_array_header_1_0, header)


REFUSED = {
    "only unpickling": lambda: saved(np.save, ROWS.astype(object)),
    "unpickling could": lambda: saved(np.savez, modes={"a": 1}),
    "complex numbers": lambda: saved(np.save, ROWS + [1j, 0]),
    "must hold rows": lambda: saved(np.save, ROWS[:, 0]),
    "limit of 100 MB": huge_header,
    "NumPy file is damaged": lambda: saved(np.save, ROWS)[:-5],
    ".gz file is damaged": lambda: gzip.compress(TEXT)[:-12],
    "copied whole": lambda: saved(np.savez, ROWS)[:-30],
    "pick one of 'a', 'b' with the option sheet": lambda: workbook(a=SHEET, b=SHEET),
    "row 7 has '=B6": lambda: workbook(modes=[*SHEET, [None, "=B6+1", "=C6"]]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_that_cannot_be_read_says_why(read, message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message]())


def test_a_damaged_workbook_is_refused(read):
    pytest.importorskip("openpyxl")
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", "<a")
    with pytest.raises(ValueError, match="xlsx file is damaged"):
        read(file.getvalue())


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(b"1 1\n" * 10_000),
        lambda: saved(np.savez_compressed, np.ones((3000, 2))),
        lambda: workbook(modes=[[1, 1]] * 500),
    ],
    ids=["gz", "npz", "xlsx"],
)
def test_the_limit_holds_after_unpacking(read, monkeypatch, make):
    monkeypatch.setattr(unpacking, "MAX_BYTES", 30_000)
    with pytest.raises(ValueError, match="once it is unpacked"):
        read(make())


def test_excel_needs_its_extra_and_nothing_else_loads_it(read, monkeypatch):
    data = workbook(modes=SHEET)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="'excel' extra"):
        read(data)
    code = "import sys, mpolaron_jax.reading.hamiltonians; sys.exit('openpyxl' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_formula_that_gave_empty_text_is_an_empty_cell(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("omega", "g"), (1.5, 0.1), ('=""', '=""'), (2.5, 0.2), ('=""', None)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b", "w") as new:
        for name in old.namelist():  # Excel marks a formula whose result is text
            new.writestr(name, old.read(name).replace(b"><f>", b' t="str"><f>'))
    assert mp.read_bath(tmp_path / "b", meaning="coupling").frequencies.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        *((name, "omega (µeV)") for name in ("cp1252", "cp850", "mac_roman")),
        *((name, "ω (μeV)") for name in ("cp1253", "cp932", "gbk", "cp949", "big5")),
    ],
)
def test_the_code_page_is_that_in_which_the_labels_make_sense(tmp_path, encoding, label):
    (tmp_path / "a.csv").write_bytes(f"g,{label}\n0.1,1.5\n0.2,2.5\n".encode(encoding))
    source = mp.read_bath(tmp_path / "a.csv", meaning="coupling").source
    assert (source.unit, source.frequencies.label) == ("ueV", label)
