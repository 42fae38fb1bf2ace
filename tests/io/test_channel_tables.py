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
from twr_blocks.io.readers import text as text_files

pytestmark = pytest.mark.filterwarnings("error")
TABLE = np.array([[1.5 + 2j, -3 - 0.25j, 4e-7 + 1j], [0 - 1j, 2 + 0j, -1e3 + 5e-9j]])


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def read(content, axes="relay,user"):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return twr.load_channels(path, axes)[..., 0].squeeze(0 if "draw" not in axes else ())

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


@settings(derandomize=True, deadline=None, max_examples=400)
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
        "sep=,\n{}\n,,\n{}".format(*ROWS),
        ",0,1,2\n0,{}\n1,{}\n".format(*ROWS),
        '"","V1","V2","V3"\n"1",{}\n"2",{}\n'.format(*ROWS),
        "V1,V2,V3\n1,{}\n2,{}\n".format(*ROWS),
        "Run 7\nantenna,1,2,3\nleft,{}\nright,{}\n\x1a".format(*ROWS),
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


@pytest.mark.parametrize(
    ("content", "what"), [("0,1,2\n{}\n{}\n", "row"), ("1,{}\n2,{}\n", "column")]
)
def test_a_bare_numbering_is_left_out_with_a_warning(load, content, what):
    with pytest.warns(UserWarning, match=f"first {what} counts .* left out"):
        np.testing.assert_array_equal(load(content.format(*ROWS)), TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1+i,2\n3,4,5\n", "line 2 has 3 values, but line 1 has 2"),
        ("1+i,,2\n3,4,5\n", "line 1, value 2: it is empty"),
        (",1+i,2\n3,4,5\n", "line 1, value 1: it is empty"),
        ("x1+i,2,3\n3,4,5\n", "line 1, value 1: 'x1\\+i' is not a number"),
        ("1+i,2,3\n#N/A,4,5\n", "line 2, value 1: '#N/A'"),
        ("1x,2\n3,4\n", "line 1, value 1"),
        ("1+i,2\n3,1_0\n", "line 2, value 2"),
        ("1+i;(2.5)\n3;4\n", "line 1, value 2"),
        ("1+i,2\na,b\n3,4\n", "line 2, value 1"),
        ("1.5;2\n1,234;4\n", "line 1 has a decimal point and line 2 a comma"),
        ("1+i,2+i\n3+i,4", "cut short in line 2"),
        ("1+i,nan\n3,4\n", "expected finite numbers"),
        ("draw,user,re,im\n0,0,1.5,2\n0,1,2.5,3\n", "look like indices and values"),
        (str(gaussian((40, 40))), "NumPy has left out values"),
        ("[[1, 2], [3]]", "not as long as those before"),
        ("[[1, 2], [3, 4]", "do not close"),
        ("just words\n", "no row of numbers"),
    ],
    ids=range(17),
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
    for place in range(len(whole)):
        with contextlib.suppress(ValueError):
            found = load(whole[:place], axes)
            if len(found) > 1:  # a first line alone cannot show how long it was
                np.testing.assert_array_equal(found, h[: len(found)])
        for junk in (b"x", b"\0", b"\xff", b"?"):
            with pytest.raises(ValueError, match=r"table\.txt"):
                load(whole[:place] + junk + whole[place + 1 :], axes)
