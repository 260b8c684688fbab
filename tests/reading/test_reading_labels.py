"""What a file says of its columns is understood in full, or refused with the mend."""

import json
import warnings

import numpy as np
import pytest

import mpolaron_jax as mp

OMEGA, Y = np.array([250.0, 700.5, 1400.0]), np.array([0.4, 0.125, 0.05])
# In cm⁻¹, from CODATA's tables of energy equivalents and the thermochemical calorie.
CM, EV, HARTREE, KCAL, KJ = 1.0, 8065.543937, 219474.6314, 349.755088, 83.5934723
THZ, KELVIN = 33.35640952, 0.6950348
MEV, RAD_PS = EV / 1e3, THZ / (2 * np.pi)
S, LAMBDA, DENSITY = (
    {"meaning": m} for m in ("huang-rhys", "reorganisation-energy", "huang-rhys-density")
)


@pytest.fixture
def read(tmp_path):
    def read(head, meaning="coupling", **options):
        if isinstance(head, dict):
            text = json.dumps(head)
        else:
            separator = "," if "," in head.rsplit("\n")[-1] and "#" not in head else " "
            text = head + "".join(f"\n{w}{separator}{y}" for w, y in zip(OMEGA, Y, strict=True))
        (tmp_path / "bath.txt").write_text(text, encoding="utf-8")
        return mp.read_bath(tmp_path / "bath.txt", meaning=meaning, **options)

    return read


def columns(**more):
    return {"omega": OMEGA.tolist(), "g": Y.tolist(), **more}


def check(bath, meaning, frequency_unit, value_unit):
    omega, y = OMEGA * frequency_unit, Y * value_unit
    squares = {"coupling": y**2, "huang-rhys": y * omega**2, "reorganisation-energy": y * omega}
    np.testing.assert_allclose(bath.frequencies, omega, rtol=1e-7)
    if meaning in squares:
        np.testing.assert_allclose(bath.couplings**2, squares[meaning], rtol=2e-7)
    else:
        factors = {"J": 1, "J/omega": omega, "huang-rhys-density": np.pi * omega**2}
        np.testing.assert_allclose(bath.values, y * factors[meaning], rtol=3e-7)


SPELLINGS = {
    CM: ["cm-1", "cm^{-1}", "$\\mathrm{cm}^{-1}$", "1/cm", "cm⁻¹", "cm**-1", "cm^(-1)", "CM-1"],
    1e3: ["10^3 cm^-1", "10³ cm⁻¹", "1e3 cm-1", "×10^3 cm-1", "1000/cm", "10^{3} cm^{-1}"],
    MEV: ["meV", "MEV", "10^-3 eV", "10⁻³ eV", "1e-3 eV", "milli-eV", "in meV"],
    HARTREE: ["a.u.", "au", "Eh", "E_h", "Ha", "Hartree", "atomic units"],
    HARTREE / 1e3: ["mEh", "mHa"],
    HARTREE / 2: ["Ry"],
    KCAL: ["kcal/mol", "kcal mol-1", "kcal mol^-1", "kcal·mol⁻¹"],
    KJ: ["kJ/mol", "kJ mol⁻¹"],
    THZ: ["THz", "2π THz", "10^12 Hz"],
    RAD_PS: ["rad/ps", "rad ps-1", "10^12 rad/s", "1e3 rad/ns", "10^-3 rad/fs", "1e6 rad/µs"],
    KELVIN: ["K", "kelvin"],
}


@pytest.mark.parametrize("size", SPELLINGS, ids=lambda size: SPELLINGS[size][0])
def test_a_unit_counts_in_either_column_however_it_is_written(read, size):
    for spelling in SPELLINGS[size]:
        assert mp.convert_units(1.0, spelling, "cm^-1") == pytest.approx(size, rel=1e-7)
        for form in ("{}({})", "{} [{}]"):
            for gap in (",", " ", "   "):
                ours, theirs = (form.format(name, spelling) for name in ("Freq", "g"))
                check(read(f"{ours}{gap}g (eV)", to_unit="cm-1"), "coupling", size, EV)
                check(read(f"Freq (eV){gap}{theirs}", to_unit="cm-1"), "coupling", EV, size)


UNDERSTOOD = [
    ("omega_au,g_kcal_mol", {}, HARTREE, KCAL),
    ("freq_cm,lambda_kJ_per_mol", LAMBDA, CM, KJ),
    ("freq_cm1,g_meV", {}, CM, MEV),
    ("freqTHz,couplingGHz", {}, THZ, THZ / 1e3),
    ("omega/cm^-1,g/(kcal/mol)", {}, CM, KCAL),
    ("omega / 10^3 cm-1,g / meV", {}, 1e3, MEV),
    ("omega 1/cm,g rad/ps", {}, CM, RAD_PS),
    ("omega_eV_site1,g [meV] site 1", {}, EV, MEV),
    ("$\\hbar\\omega_k$ (meV),|g_k| (eV)", {}, MEV, EV),
    ("omega/2π (THz),g/(2 pi) (GHz)", {}, THZ, THZ / 1e3),
    ("Wavenumber,Huang-Rhys factor (S)", S, CM, 1),
    ("omega (eV),S (10^-3)", S, EV, 1e-3),
    ("omega (eV),S_percent", S, EV, 1e-2),
    ("omega (eV),S (%)", S, EV, 1e-2),
    ("omega (eV),S (dimensionless)", S, EV, 1),
    ("omega (eV),S (B3LYP)", S, EV, 1),
    ("omega (eV),(g/omega)^2", S, EV, 1),
    ("omega (eV),g^2/omega (meV)", LAMBDA, EV, MEV),
    ("omega (eV),J(omega) (meV)", {"meaning": "J"}, EV, MEV),
    ("omega (eV),J(ω)/ω", {"meaning": "J/omega"}, EV, 1),
    ("omega (eV),J_300K", {"meaning": "J"}, EV, EV),
    ("omega (a.u.),J (a.u.)", {"meaning": "J"}, HARTREE, HARTREE),
    ("omega (meV),S [eV^-1]", DENSITY, MEV, 1 / EV),
    ("omega (meV),S (per eV)", DENSITY, MEV, 1 / EV),
    ("omega (meV),S/eV", DENSITY, MEV, 1 / EV),
    ("omega (meV),S (cm)", DENSITY, MEV, 1),
    ("omega (meV),S (10^-3 meV^-1)", DENSITY, MEV, 1e-3 / MEV),
    ("omega (meV),S", DENSITY, MEV, 1 / MEV),
    ("Mode frequency (eV) Huang Rhys factor", S, EV, 1),
    ("omega, eV, g, meV", {}, EV, MEV),
    ("omega,g\ncm-1,meV", {}, CM, MEV),
    ("omega,S\neV,", S, EV, 1),
    ("omega S\neV -", S, EV, 1),
    ("omega S\n(eV)", S, EV, 1),
    ("omega[eV] g[meV]\n# second attempt", {}, EV, MEV),
    ("# T [K] = 77\nomega[eV] g", {}, EV, EV),
    ("# temperature in K: 77\n# cutoff (meV) = 3\n# units: eV", {}, EV, EV),
    ("# frequencies in cm-1, couplings in meV", {}, CM, MEV),
    ("# frequencies in cm-1 and couplings in meV\nomega g", {}, CM, MEV),
    ("# cm-1 for frequencies; meV for couplings", {}, CM, MEV),
    ("# couplings in meV\nomega[eV] g", {}, EV, MEV),
    ("# g: meV\n# omega: eV", {}, EV, MEV),
    ("# units: eV, meV\nomega g", {}, EV, MEV),
    ("# column 1: frequency (eV)\n# column 2: coupling (meV)", {}, EV, MEV),
    ('@ xaxis label "Frequency (eV)"\n@ yaxis label "g (meV)"', {}, EV, MEV),
    ("# All energies are in units of 10^3 cm^-1, at T = 300 K", {}, 1e3, 1e3),
    ("# FMO modes in water (meV), lambda = 35 cm-1, time step in fs", {}, MEV, MEV),
    ("# converted from eV, all in meV\n# frequencies scaled by 0.967", {}, MEV, MEV),
    ("# Spectral density of FMO in meV", {}, MEV, MEV),
    ("# Smith et al. (2000), in meV", {}, MEV, MEV),
    ("# reorganisation energy in cm-1: 35\n# SCF energy in hartree\nomega[eV] g", {}, EV, EV),
    ("# frequencies (log spaced)\n# couplings (per site) in water\nomega[eV] g", {}, EV, EV),
    *((f"omega (eV),{name}", {}, EV, EV) for name in ("g (S1)", "PS II", "alpha=0.1", "g_0.5")),
    ("# atomic units", {}, HARTREE, HARTREE),
    ("omega (cm),g (cm)", {}, CM, CM),
    *((f"omega,g ({text})", {"unit": "eV"}, EV, EV) for text in ("arb. units", "e.V.", "fit A")),
    *((f"omega (eV),{name}", {}, EV, EV) for name in ("g*", "<g>", "g(1,2)", "omega*sqrt(S)")),
    *((f"omega (eV),{name}", S, EV, 1) for name in ("S (this work)", "S=g^2/w^2", "g^2", "S/mode")),
    ("omega (eV),coupling in water", {}, EV, EV),
    ("omega (eV),J (Drude)", {"meaning": "J"}, EV, EV),
    ("omega (eV),S*omega", LAMBDA, EV, EV),
    ("# original data in cm-1", {"unit": "eV"}, EV, EV),
    (columns(unit="eV", temperature={"value": 77, "unit": "K"}), {}, EV, EV),
    (columns(units={"omega": "eV", "g": "meV"}), {}, EV, MEV),
    (columns(units=["eV", "meV"]), {}, EV, MEV),
    (columns(frequency_unit="eV", coupling_unit="a.u.", T_unit="K"), {}, EV, HARTREE),
    (columns(metadata={"energy_unit": "meV", "authors": ["A"]}), {}, MEV, MEV),
    (columns(description="frequencies in eV, couplings in meV"), {}, EV, MEV),
    ({"g_meV": Y.tolist(), "omega (eV)": OMEGA.tolist()}, {}, EV, MEV),
    (
        {"w": {"unit": "eV", "values": [*OMEGA]}, "g": {"unit": "meV", "values": [*Y]}},
        {},
        EV,
        MEV,
    ),
    (
        {"modes": [{"w": w, "g": g, "unit": "meV"} for w, g in zip(OMEGA, Y, strict=True)]},
        {},
        MEV,
        MEV,
    ),
    ({"data_meV": np.c_[OMEGA, Y].tolist()}, {}, MEV, MEV),
]


@pytest.mark.parametrize(("head", "options", "first", "second"), UNDERSTOOD, ids=str)
def test_what_is_understood(read, head, options, first, second):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*extension to")
        bath = read(head, to_unit="cm^-1", **options)
    check(bath, options.get("meaning", "coupling"), first, second)


PARAMETERS = ["T/K = 77", "T (K) 77", "kT [cm-1]: 200", "omega_max in eV", "E_00 (eV) = 2.1"]
MEV_VALUES = {"value_unit": "meV"}
EV_FIRST = {"unit": "eV", "frequency_column": 1}
REFUSED = [
    ("omega (eV),g (furlongs)", {}, "furlongs", MEV_VALUES),
    ("omega (eV),g(kcal)", {"unit": "eV"}, "kcal", MEV_VALUES),
    ("omega,g (meV/Å)", {"unit": "eV"}, "meV/Å", MEV_VALUES),
    ("omega,g/Delta", {"unit": "eV"}, "Delta", MEV_VALUES),
    ("omega (eV),g/furlongs", {}, "furlongs", MEV_VALUES),
    ("omega (eV),g in furlongs", {}, "furlongs", MEV_VALUES),
    ("omega (eV),g_kcal", {}, "kcal", MEV_VALUES),
    ("omega (eV),g (MeV)", {}, "MeV", MEV_VALUES),
    ("omega (eV),g (arb. units)", {}, "arb. units", MEV_VALUES),
    ("omega (eV),g (dimensionless)", {}, "dimensionless", MEV_VALUES),
    ("omega (eV),g (meV/Å)", {}, "meV/Å", MEV_VALUES),
    ("omega (eV),g² (meV²)", {}, "g^2", MEV_VALUES),
    ("omega (eV),g_squared", {}, "squared", MEV_VALUES),
    ("omega (eV),2g (meV)", {}, "2g", MEV_VALUES),
    ("omega (eV),log10(g)", {}, "log10", MEV_VALUES),
    ("omega (eV),g/omega", {}, "omega", MEV_VALUES),
    ("omega (eV),g x 1000", {}, "1000", MEV_VALUES),
    ("omega (eV),g (meV) × 10³", {}, "10^3", MEV_VALUES),
    ("omega (eV),g/2π (meV)", {}, "2pi", MEV_VALUES),
    ("omega (eV),Huang-Rhys", {}, "huang-rhys", MEV_VALUES),
    ("omega,g\neV,furlongs", {}, "furlongs", MEV_VALUES),
    ("# frequencies in eV, couplings in furlongs", {}, "furlongs", MEV_VALUES),
    ("# frequencies in eV and couplings in furlongs", {}, "furlongs", MEV_VALUES),
    ("omega (eV) linear vibronic coupling (furlongs)", {}, "furlongs", MEV_VALUES),
    ("# couplings multiplied by 1000\nomega[eV] g", {}, "1000", MEV_VALUES),
    ("# units: meV\nomega[eV] g", {}, "units: meV", MEV_VALUES),
    ("# couplings in K\nomega[eV] g[meV]", {}, "in K", MEV_VALUES),
    ("omega (furlongs),g (meV)", {}, "furlongs", {"unit": "eV"}),
    ("# units: furlongs\nomega g[meV]", {}, "furlongs", {"unit": "eV"}),
    ("wavelength (nm),g (meV)", {}, "wavelength", EV_FIRST),
    ("omega^2,g (meV)", {"unit": "eV"}, "omega^2", EV_FIRST),
    (columns(omega_unit="eV", g_unit="furlongs"), {}, "furlongs", MEV_VALUES),
    (columns(omega_unit="eV", g_scale=1e-3), {}, "0.001", MEV_VALUES),
    (columns(omega_unit="eV", other_unit="meV"), {}, "other_unit", MEV_VALUES),
]


@pytest.mark.parametrize(("head", "options", "text", "mend"), REFUSED, ids=str)
def test_a_refusal_quotes_the_text_and_names_an_argument_that_works(
    read, head, options, text, mend
):
    with pytest.raises(ValueError) as refusal:
        read(head, **options)
    message = str(refusal.value).split("bath.txt")[1]
    assert text in message and all(name in message for name in mend) and "\n" not in message
    check(read(head, to_unit="cm^-1", **{**options, **mend}), "coupling", EV, MEV)


@pytest.mark.parametrize(
    ("head", "options", "message"),
    [
        ("omega (ps^-1),S", S, "radians or cycles.*'rad/ps' or 'THz'"),
        ("omega (eV),g (1/fs)", {}, "value_unit, as 'rad/fs' or 'PHz'"),
        ("angular frequency (THz),S", S, "radians or cycles"),
        ("omega (eV),J (a.u.)", {"meaning": "J"}, "atomic or arbitrary"),
        ("omega (eV),S (×10³)", S, "10\\^3.*value_unit"),
        ("omega (eV),10^3 S", S, "10\\^3.*value_unit"),
        *((f"omega (eV),{name}", S, "not understood") for name in ("100 S", "2S", "S (10^3 x)")),
        *((f"omega (eV),g_{unit}", {}, unit) for unit in ("mRy", "radps", "eV2")),
        ("omega 100 cm-1,S", S, "100 cm-1"),
        ("omega (eV),sqrt(S)", S, "sqrt"),
        ("omega (eV),S (pct)", S, "pct"),
        ("angular frequency (THz),g/2π (THz)", {}, "radians or cycles"),
        ("omega (eV),S (meV)", S, "pure number"),
        ("omega (eV),lambda (J)", LAMBDA, "'J' is no known unit"),
        ("omega (eV),g (eV)", MEV_VALUES, "in eV, but value_unit is meV"),
        ("# Table of J(w)/w, all in eV", {"meaning": "J"}, "give the meaning 'J/omega'"),
        ("# squared couplings\n# in eV", {}, "squared"),
        ("# here omega (cm-1) and then g^2 (cm-2)", {}, "cm-2"),
        (columns(frequencyUnit="furlongs"), {}, "frequencyUnit"),
        (columns(unit=1000), {}, "1000"),
        *((f"# {text}", S, "no known unit") for text in PARAMETERS),
        ("omega (eV),J/omega", {"meaning": "J"}, "give the meaning 'J/omega'"),
        ("omega (10^3 cm-1),g", {}, "value_unit"),
        ("# T [K] = 77", S, "no known unit"),
        ("# Temperature (K)\n# 77 K", S, "no known unit"),
        ("# band gap in eV", S, "no known unit"),
        ("# something in eV", S, "something in eV.*option unit"),
        ("# frequencies in thousands of cm-1", S, "thousands"),
        ("# units: meV", {"unit": "eV"}, "in meV, but unit is eV"),
        ("", {"unit": "ps^-1"}, "give rad/ps or THz"),
    ],
)
def test_what_can_mean_two_things_is_asked(read, head, options, message):
    with pytest.raises(ValueError, match=message):
        read(head, to_unit="meV", **options)


def test_unit_covers_values_in_an_unknown_unit_and_says_so(read):
    for head in ("omega (eV),g (furlongs)", "omega [e.V.],g [furlongs]"):
        with pytest.warns(UserWarning, match="'furlongs' is no known unit.*taken to be in eV"):
            check(read(head, unit="eV", to_unit="cm-1"), "coupling", EV, EV)


def test_an_inverse_time_is_settled_by_the_argument(read):
    for unit, size in (("rad/ps", RAD_PS), ("THz", THZ)):
        check(read("w (ps⁻¹),g (1/ps)", unit=unit, to_unit="cm-1"), "coupling", size, size)
        check(read("w (ps⁻¹),g (ps⁻¹)", unit=unit, to_unit="cm-1"), "coupling", size, size)


@pytest.mark.parametrize(
    "head",
    [
        "omega (ps^-1),g (ps^-1)",
        "omega/omega_c,g/omega_c",
        "omega [arb. units],g [arb. units]",
        "omega/2pi,g/2pi",
        "# in units of the cutoff",
        "# units: hbar = 1",
        "# run 1/2",
        "# version 2.0",
        "# Spectral density",
        "# coupling data",
        "# FMO frequencies",
        "# Couplings versus frequency (from Table 2 of the paper)",
        "# J(w) = pi * sum g^2 delta(w - w_k), H = Delta/2 * sx",
        "# 3 modes, 2 x 1000 steps of 0.5 fs",
        "x y",
        "omega,g (Smith 2010)",
        "angular frequency (THz),g (THz)",
        "# from J(w)/w by binning",
    ],
)
def test_a_file_in_its_own_unit_needs_no_conversion(read, head):
    check(read(head), "coupling", 1, 1)


def test_a_power_of_ten_is_no_part_of_the_baths_unit(read):
    bath = read("omega (10^3 cm^-1),g (10^3 cm^-1)")
    check(bath, "coupling", 1e3, 1e3)
    assert bath.source.unit == "cm^-1"
