"""Text tables give the same channels in every ordinary encoding, separator and spelling."""

import contextlib
import gzip
import io
import json

import numpy as np
import pytest
from helpers import SAMPLES, gaussian, sample_channels
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import twr_blocks as twr
from twr_blocks.io import text as text_files

pytestmark = pytest.mark.filterwarnings("error")
TABLE = np.array([[1.5 + 2j, -3 - 0.25j, 4e-7 + 1j], [0 - 1j, 2 + 0j, -1e3 + 5e-9j]])


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def read(content, axes="relay,user", **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        h = twr.load_channels(path, axes, **options)[..., 0]
        return h if "draw" in axes else h.squeeze(0)

    return read


SPELLINGS = {
    "octave": lambda re, sign, im: f"{re}{sign}{im}i",
    "python": lambda re, sign, im: f"({re}{sign}{im}j)",
    "old numpy": lambda re, sign, im: f" ({re}+{sign.strip('+')}{im}j)",
    "matlab's display": lambda re, sign, im: f"{re} {sign} {im}i",
    "printf": lambda re, sign, im: f"{re} {sign}{im}i",
    "julia": lambda re, sign, im: f"{re} {sign} {im}im",
    "engineer": lambda re, sign, im: f"{re}{sign}j{im}",
    "mathematica": lambda re, sign, im: f"{re} {sign} {im}*I".replace("e", "*^"),
    "c++": lambda re, sign, im: f"({re},{sign.strip('+')}{im})",
    "fortran": lambda re, sign, im: f"( {re} , {sign}{im} )".replace("e", "D"),
    "typeset": lambda re, sign, im: f"{re}\u00a0{sign}\u00a0{im}j".replace("-", "\u2212"),
}


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    table=arrays(
        complex,
        st.tuples(st.integers(1, 4), st.integers(2, 4)),
        elements=st.complex_numbers(min_magnitude=1e-30, max_magnitude=1e30).filter(
            lambda z: z.imag
        ),
    ),
    spelling=st.sampled_from(list(SPELLINGS)),
    separator=st.sampled_from([",", ", ", ";", " ; ", "\t", " ", "   ", "|"]),
    decimal_comma=st.booleans(),
    quoted=st.booleans(),
    above=st.sampled_from(["", "# made by me\n", "% 1, 2\n\n", "Messung März, Lauf A\n"]),
    has_header=st.booleans(),
    trailing=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
    ),
)
def test_any_ordinary_way_to_write_a_table(
    load,
    table,
    spelling,
    separator,
    decimal_comma,
    quoted,
    above,
    has_header,
    trailing,
    newline,
    encoding,
):
    def cell(z):
        text = SPELLINGS[spelling](repr(z.real), "-" if z.imag < 0 else "+", repr(abs(z.imag)))
        if decimal_comma and "," not in text and (quoted or "," not in separator):
            text = text.replace(".", ",")
        return f'"{text}"' if quoted else text

    rows = [[f"größe{k}" for k in range(table.shape[1])]] * has_header
    rows += [[cell(z) for z in row] for row in table.tolist()]
    text = above + "".join(separator.join(row) + separator * trailing + "\n" for row in rows)
    if spelling == "typeset" and not encoding.startswith("utf"):
        encoding = "utf-8"
    np.testing.assert_array_equal(load(text.replace("\n", newline).encode(encoding)), table)


def saved_by_numpy(**options):
    np.savetxt(file := io.StringIO(), TABLE, **options)
    return file.getvalue()


ROWS = ["1.5+2i,-3-0.25i,4E-07+i", "-i,2,-1000+5E-09i"]


@pytest.mark.parametrize(
    "content",
    [
        saved_by_numpy(),
        saved_by_numpy(delimiter=",", header="a,b,c", footer="end"),
        gzip.compress(saved_by_numpy().encode()),
        np.array2string(TABLE, precision=17, max_line_width=40),
        repr(TABLE),
        str(TABLE.tolist()),
        "H = [1.5+2i -3-0.25i 4e-7+1i;\n 0-1i 2 -1000+5e-9i];\n",
        "[{}]\n[{}]\n".format(*ROWS),
        "sep=,\n{}\n\n{}\n\n\n".format(*ROWS),
        ",0,1,2\n0,{}\n1,{}\n".format(*ROWS),
        '"","V1","V2","V3"\n"1",{}\n"2",{}\n'.format(*ROWS),
        "V1,V2,V3\n1,{}\n2,{}\n".format(*ROWS),
        "Run 7\nantenna,a,b,c\nleft,{}\nright,{}\n\x1a".format(*ROWS),
    ],
    ids=range(13),
)
def test_what_programs_write(load, content):
    np.testing.assert_array_equal(load(content), TABLE)


def test_nested_lists_keep_their_axes(load):
    h = gaussian((3, 2, 4))
    text = json.dumps(np.stack([h.real, h.imag], -1).tolist(), indent=1)
    np.testing.assert_array_equal(load(text, "draw,relay,user,complex"), h)


def test_one_column_holds_every_axis(load):
    h = gaussian((3, 2, 4))
    text = "\n".join(map(str, h.ravel().tolist()))
    np.testing.assert_array_equal(load(text, "draw/relay=2/user=4"), h)


MATRIX = gaussian((4, 4))


def table_of(*columns, header="", separator=","):
    rows = (separator.join(map(str, row)) for row in np.array(columns, object).T)
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("user", [0, 0, 1, 1]),
        ("draw", [7, 8, 9, 10]),
        ("snr_db", [10, 10, 10, 10]),
        ("snr_db", [2.5, 5.0, 7.5, 10.0]),
        ("site", [3, 1, 4, 1]),
    ],
)
@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize("in_parts", [False, True])
def test_a_column_of_labels_is_refused_until_the_others_are_chosen(
    load, name, label, place, in_parts
):
    columns = (MATRIX.real if in_parts else MATRIX).T.tolist()
    names = list("abcd")
    text = table_of(
        *columns[:place],
        label,
        *columns[place:],
        header=",".join([*names[:place], name, *names[place:]]),
    )
    axes = "relay,user/complex" if in_parts else "relay,user"
    with pytest.raises(ValueError, match=f"columns: expected a choice .* got .*{name}"):
        load(text, axes)
    wanted = MATRIX.real.reshape(4, 2, 2) @ [1, 1j] if in_parts else MATRIX
    for chosen in (names, [k for k in range(5) if k != place]):
        np.testing.assert_array_equal(load(text, axes, columns=chosen), wanted)


@pytest.mark.parametrize(
    ("content", "chosen"),
    [
        ("0,1,2\n{}\n{}\n", {"rows": range(1, 3)}),
        ("{}\n4,4,2\n{}\n", {"rows": [0, 2]}),
        ("1,{}\n2,{}\n", {"columns": range(1, 4)}),
        ("antenna,1,2,3\nleft,{}\nright,{}\n", {"rows": ["left", "right"]}),
        ("{}\n{}\n,,\nend\n", {"rows": range(2)}),
        ("a,b,c,note\n{},fine\n{}\n", {"columns": ["a", "b", "c"]}),
    ],
)
def test_rows_and_columns_choose(load, content, chosen):
    with pytest.raises(ValueError, match=next(iter(chosen))):
        load(content.format(*ROWS))
    np.testing.assert_array_equal(load(content.format(*ROWS), **chosen), TABLE)


@pytest.mark.parametrize(
    ("content", "chosen", "message"),
    [
        ("a,b,b\n{}\n{}\n", {"columns": ["a", "b"]}, "columns: expected one of a, got 'b'"),
        ("{}\n{}\n", {"columns": [0, 3]}, "columns: expected a whole number from 0 to 2"),
        ("{}\n{}\n", {"rows": [1, 1]}, "rows: expected a list of different indices"),
        ("\x93NUMPY", {"rows": [0]}, "only in a text table"),
    ],
)
def test_a_bad_choice(load, content, chosen, message):
    with pytest.raises(ValueError, match=message):
        load(content.format(*ROWS).encode("latin-1"), **chosen)


def test_the_flags_choose_too(command, tmp_path):
    h = gaussian((9, 4))
    (tmp_path / "h.csv").write_text(table_of(range(9), *h.T.tolist(), header="draw,a,b,c,d"))
    line = "rate --channels h.csv --axes draw,user/relay=2 --precoder mmse --snr 0 --brief"
    assert "Error: --columns: expected" in command(line)[2]
    printed = command(f"{line} --columns 1:4 --rows 0:7")[1]
    assert (
        "Read 8 draws" in printed and printed == command(f"{line} --columns a,b,c,d --rows 0:7")[1]
    )


@pytest.mark.parametrize(
    "spelling",
    [
        *("{}{sign}{}i", "{} {sign} {}i", "{} {sign}{}i", "{}{sign} {}i", "{} {sign} {} i"),
        *("{} {sign} j{}", "{} {sign} j {}", "{} {sign} {} * I", "( {} {sign} {}j )"),
        *("{}\t{sign}{}i", "{}\t{minus}{}i", "{}\t{sign}\t{}i"),
    ],
)
@pytest.mark.parametrize("separator", ["\t", " \t "])
def test_any_spacing_between_tabs_gives_one_number_each(load, spelling, separator):
    def cell(z):
        sign = "-" if z.imag < 0 else "+"
        return spelling.format(z.real, abs(z.imag), sign=sign, minus=sign.strip("+"))

    text = table_of(*([cell(z) for z in c] for c in MATRIX.T.tolist()), separator=separator)
    np.testing.assert_array_equal(load(text), MATRIX)


@pytest.mark.parametrize(
    "names",
    [
        ("im{}", "re{}"),
        ("# h{}_imag", "h{}_real"),
        ("Im(h{})", "Re(h{})"),
        ("Q{}", "I{}"),
        ("# imag part {}", "real part {}"),
    ],
)
def test_a_header_says_which_part_is_which(load, names):
    header = ",".join(name.format(k).lstrip("# ") for k in range(4) for name in names)
    parts = np.stack([MATRIX.imag, MATRIX.real], -1).reshape(4, 8).T.tolist()
    text = table_of(*parts, header="# " * names[0].startswith("#") + header)
    np.testing.assert_array_equal(load(text, "relay,user/complex"), MATRIX)
    for axes in ("relay,complex/user", "relay,user"):
        with pytest.raises(ValueError, match="complex where the headings name the parts"):
            load(text, axes)


def test_other_names_for_parts(load):
    assert load("im,re\nvolt,volt\n1.5,2.5\n", "relay=1/user,complex") == 2.5 + 1.5j
    found = load("imag,1.5,2.5\nreal,3.5,4.5\n", "complex,relay=1/user")
    np.testing.assert_array_equal(found.ravel(), [3.5 + 1.5j, 4.5 + 2.5j])


@pytest.mark.parametrize(
    "header", ["S31(DB),S31(DEG)", "mag,phase", "# |H| [dB],arg H", "Hmag,Hang", "a,b\ndB,°"]
)
def test_magnitudes_and_phases_are_refused(load, header):
    for columns, reason in ((None, "as real and imaginary"), ([0, 1], "a magnitude or a phase")):
        with pytest.raises(ValueError, match=reason):
            load(f"{header}\n1.5,2.5\n0.5,1.5\n", "relay=1/user,complex", columns=columns)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1+i,2i\n,\n3i,4i\n", "line 2 has 0 values of 2"),
        ("a,b\n,\n3i,4i\n", "line 2 has 0 values of 2"),
        ("1i\t2i\n3i\t4i\n\t\n", "line 3 has 0 values of 2"),
        ("a,b,c\n1i,2i,\n3i,4i,\n", "line 2 has 2 values of 3"),
        ("a;b;c\n;1i;2i\n;3i;4i\n", "line 2 has '' in column 0"),
        ("1+i,2\n3,4,5\n", "line 2 has 3 values of 2"),
        ("1+i,,2\n3,4,5\n", "line 1 has '' in column 1"),
        (",1+i,2\n3,4,5\n", "line 1 has '' in column 0"),
        ("x1+i,2,3\n3,4,5\n", r"line 1 has 'x1\+i' in column 0"),
        ("1+i,2,3\n#N/A,4,5\n", "line 2 has '#N/A' in column 0"),
        ("NA,NA\n1+i,2+i\n", "line 1 has 'NA'"),
        ("None,1+i,2+i\nNone,3+i,4+i\n", "line 1 has 'None'"),
        ("1x,2\n3,4\n", "line 1 has '1x'"),
        ("1+i,2\n3,1_0\n", "line 2 has '1_0'"),
        ("1+i;(2.5)\n3;4\n", r"line 1 has '\(2.5\)'"),
        ("1+i;2 5\n3;4\n", "line 1 has '2 5'"),
        ("1+i,2\na,b\n3,4\n", "line 2 has 'a'"),
        ("1+i,nan\n3,4\n", "line 1 has 'nan'"),
        ("about 1.5+2i 2.5+1i\n0.5+2i 3.5+1i\n", "line 2 has 2 values of 3"),
        ("1.5;2\n1,234;4\n", "points and commas"),
        ("1+i,2+i\n3+i,4", "cut short"),
        ("1.5,2.5i,0.5,1.5i\n", "column 0 could be a label"),
        ("1,5,3\n2,4,7\n", "column 0 could be a label"),
        ("draw,user,re,im\n0,0,15,2\n0,1,25,3\n", "column 1 user could be a label"),
        (str(gaussian(2000)), "'...' is not a number"),
        (str(gaussian((40, 40))), "inhomogeneous"),
        ("[[1, 2], [3]]", "inhomogeneous"),
        ("[[1, 2], [3, 4]", "Expecting"),
        ("re0,im0,x,y\n1.5,2.5,0.5,0.25\n", "got none of re0, im0, x, y"),
        ("Betrag,Winkel\n1.5,2.5\n", "not as magnitudes and phases, got none of Betrag"),
        ("h1 h2 h3\n1i 2i \n3i 4i \n", "line 2 has 2 values of 3"),
        ("H =\n\n 1.0e-03 *\n\n 1 + 2i  3 - 4i  5 + 6i\n", "line 5 has 3 values of 2"),
        ("just words\n", "no numbers"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_table_is_refused_by_its_line(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


def test_the_size_limit_holds_after_unpacking_too(load, monkeypatch):
    monkeypatch.setattr(text_files, "MAX_BYTES", 2**20)
    for pack in (bytes, gzip.compress):
        with pytest.raises(ValueError, match="more than 1 MiB of text"):
            load(pack(b"1+i,2\n" * 200_000))


def test_cut_and_garbled_copies(load):
    whole, axes = (SAMPLES / "stacked.csv").read_bytes(), "draw,user/relay=3"
    h = sample_channels()[..., 0]
    for place in range(0, len(whole), 3):
        with contextlib.suppress(ValueError):
            found = load(whole[:place], axes)
            if len(found) > 1:  # a first line alone cannot show how long it was
                np.testing.assert_array_equal(found, h[: len(found)])
        for junk in (b"x", b"\0", b"\xff", b"?"):
            with pytest.raises(ValueError, match=r"table\.txt"):
                load(whole[:place] + junk + whole[place + 1 :], axes)


@pytest.mark.parametrize(
    "labels",
    [np.linspace(-0.5, 0.5, 41), np.resize([-2.5, 2.5, 7.5], 41), 20 + np.sin(np.arange(41))],
    ids=["times", "SNRs", "distances"],
)
def test_fractional_labels_without_headings_are_refused(labels):
    parts = np.random.default_rng(0).normal(size=(41, 4))
    np.savetxt("h.csv", np.c_[labels, labels, parts], delimiter=",")
    with pytest.raises(ValueError, match="column 0 could be a label"):
        twr.load_channels("h.csv", "draw,user/relay=1/complex")
    h = twr.load_channels("h.csv", "draw,user/relay=1/complex", columns=range(2, 6))
    np.testing.assert_array_equal(h[:, 0, :, 0], parts.view(complex))
