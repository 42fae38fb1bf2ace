"""What each reader does with data that is absent, repeated, left over or laid out otherwise."""

import gzip
import io
import struct
import warnings
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import SAMPLES, gaussian, sample_channels

import twr_blocks as twr

pytestmark = pytest.mark.filterwarnings("error")
H, AXES = sample_channels(), "draw,relay,user"
FLAT = H[..., 0]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load_text(text, axes):
    with open("table.txt", "w") as file:
        file.write(text)
    return twr.load_channels("table.txt", axes)


def virtual(name, *sources):
    """Each source is its file, its dataset, and the draws that it fills."""
    layout = h5py.VirtualLayout(FLAT.shape, complex)
    for path, dataset, draws in sources:
        layout[draws] = h5py.VirtualSource(path, dataset, FLAT[draws].shape)
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("H", layout)


def save_hdf5(name, values):
    with h5py.File(name, "w") as file:
        file["H"] = values


FIRST, REST = slice(0, 2), slice(2, 5)


@pytest.mark.parametrize(
    ("source", "named"),
    [
        (("gone.h5", "H"), "gone.h5"),
        (("first.h5", "G"), "first.h5 G"),
        (("first.h5", "H"), "first.h5 H in full"),
        ((".", "G"), "a.h5 G"),
        (("text.h5", "H"), "text.h5 H"),
    ],
)
@pytest.mark.parametrize("prefix", [None, "${ORIGIN}"])
def test_a_virtual_dataset_names_the_source_that_it_lacks(source, named, prefix, monkeypatch):
    if prefix:
        monkeypatch.setenv("HDF5_VDS_PREFIX", prefix)
    save_hdf5("first.h5", FLAT[FIRST])
    with open("text.h5", "w") as file:
        file.write("no HDF5")
    virtual("a.h5", ("first.h5", "H", FIRST), (*source, REST))
    virtual("outer.h5", ("a.h5", "H", slice(None)))
    for name in ("a.h5", "outer.h5"):
        with pytest.raises(ValueError, match=f"without its source {named}"):
            twr.load_channels(name, AXES)


def test_a_source_counts_only_where_hdf5_looks_for_it():
    save_hdf5("first.h5", FLAT[FIRST]), save_hdf5("rest.h5", FLAT[REST])
    virtual("a.h5", ("first.h5", "H", FIRST), ("/moved/rest.h5", "H", REST))
    np.testing.assert_array_equal(twr.load_channels("a.h5", AXES), H)


def test_what_was_never_written_is_refused():
    save_hdf5("first.h5", FLAT[FIRST])
    virtual("a.h5", ("first.h5", "H", FIRST))
    with h5py.File("b.h5", "w") as file:
        dataset = file.create_dataset("H", FLAT.shape, complex, chunks=(1, 3, 2), fillvalue=1 + 0j)
        dataset[FIRST] = FLAT[FIRST]
    for name in ("a.h5", "b.h5"):
        with pytest.raises(ValueError, match="never written, and 18 of the numbers"):
            twr.load_channels(name, AXES)


def test_raw_storage_that_is_cut_short():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("H", data=FLAT, external=[("raw.bin", 0, FLAT.nbytes)])
    np.testing.assert_array_equal(twr.load_channels("a.h5", AXES), H)
    FLAT[FIRST].tofile("raw.bin")
    with pytest.raises(ValueError, match=r"without its source raw\.bin in full"):
        twr.load_channels("a.h5", AXES)


@pytest.mark.parametrize(
    ("zeros", "message"),
    [
        (np.s_[3:], "2 of the 5 draws are zero, first draw 3"),
        (np.s_[1:, :, 1], r"4 of the 5 draws have no channel for a user \(among \[1\]\)"),
    ],
)
def test_zeros_are_pointed_out_in_a_file_and_in_an_array(zeros, message):
    h = gaussian(H.shape)
    h[zeros] = 0
    np.save("h.npy", h[..., 0])
    with pytest.warns(UserWarning, match=message):
        twr.load_channels("h.npy", AXES)
    with pytest.warns(UserWarning, match=message):
        twr.compare(twr.System(1, 3), "mmse", 10, metric="rate", channels=h)


def test_arrays_that_follow_the_first_are_refused():
    with open("h.npy", "wb") as file:
        np.save(file, FLAT), np.save(file, 2 * FLAT)
    with pytest.raises(ValueError, match="bytes follow the array"):
        twr.load_channels("h.npy", AXES)


@pytest.mark.parametrize("kind", ["4", "5", "npz", "text"])
def test_a_repeated_name_is_refused(kind):
    warnings.filterwarnings("ignore", "Duplicate name")
    versions, data = [1j * np.ones((2, 2)), 2j * np.ones((2, 2))], io.BytesIO()
    for values in versions:
        if kind == "npz":
            with zipfile.ZipFile(data, "a") as archive, archive.open("H.npy", "w") as file:
                np.save(file, values)
        elif kind == "text":
            row = f" (0,{values[0, 0].imag})" * 2 + "\n"
            header = "# name: H\n# type: complex matrix\n# rows: 2\n# columns: 2\n"
            data.write((header + 2 * row).encode())
        else:
            scipy.io.savemat(data, {"H": values}, format=kind)
    with open("a.mat", "wb") as file:
        file.write(data.getvalue())
    with pytest.raises(ValueError, match="H is stored more than once"):
        twr.load_channels("a.mat", "relay,user")


def test_what_a_function_has_captured_is_no_variable():
    with pytest.warns(UserWarning, match="loading H, since formula cannot"):
        found = twr.load_channels(SAMPLES / "captured_text.mat", "relay,user,draw")
    np.testing.assert_array_equal(found, H)
    found = twr.load_channels(SAMPLES / "captured_text.mat", "relay,user,draw", variable="H")
    np.testing.assert_array_equal(found, H)


@pytest.mark.parametrize("kind", ["v7", "text", "hdf5"])
def test_a_cell_array_of_links_beside_empty_structs(kind):
    path = SAMPLES / f"grid_{kind}.mat"
    if kind == "hdf5":
        with open(path := "grid.mat", "wb") as file:
            file.write(gzip.decompress((SAMPLES / "grid_hdf5.mat.gz").read_bytes()))
    np.testing.assert_array_equal(twr.load_channels(path, "relay,user,draw", variable="H"), H)
    for axes in ("relay,user,ant,draw", "relay,user,draw", "ant,draw,relay=3/user"):
        with pytest.raises(ValueError, match=r"3 x 2 entries .* ant,draw,user/relay=3 for vectors"):
            twr.load_channels(path, axes, variable="by_link")
    found = twr.load_channels(path, "ant,draw,user/relay=3", variable="by_link")
    np.testing.assert_array_equal(found, H)
    assert len(twr.load_channels(path, "relay,user,draw=6", variable="by_link")) == 6


def test_draws_that_are_taken_for_antennas_are_refused():
    scipy.io.savemat("a.mat", {"H": FLAT.transpose(1, 2, 0)})
    with pytest.raises(ValueError, match="one draw with 5 along ant"):
        twr.load_channels("a.mat", "relay,user,ant,draw")


def test_a_packed_variable_without_the_end_of_its_stream():
    scipy.io.savemat(data := io.BytesIO(), {"H": FLAT})
    header, variable = data.getvalue()[:128], data.getvalue()[128:]

    def save(content):
        packer = zlib.compressobj()
        packed = packer.compress(content) + packer.flush(zlib.Z_SYNC_FLUSH)
        with open("a.mat", "wb") as file:
            file.write(header + struct.pack("=II", 15, len(packed)) + packed)

    save(variable)
    np.testing.assert_array_equal(scipy.io.loadmat("a.mat")["H"], FLAT)
    np.testing.assert_array_equal(twr.load_channels("a.mat", AXES), H)
    save(variable[:-16])
    with pytest.raises(ValueError, match="cut short"):
        twr.load_channels("a.mat", AXES)


MATRIX = gaussian((4, 4))


@pytest.mark.parametrize("spelling", ["{}\t{:+}i", "{}\t{}i", "{},{}j", "{};{:+}*I", "{}\n{}i"])
def test_parts_in_cells_of_their_own_are_joined(spelling):
    separator = spelling[2]
    cells = [[spelling.format(z.real, z.imag) for z in row] for row in MATRIX.tolist()]
    text = "".join(separator.join(row) + "\n" for row in cells)
    found = load_text(text, "relay/user=4" if separator == "\n" else "relay,user")
    np.testing.assert_array_equal(found[0, :, :, 0], MATRIX)
    if separator == "\t":
        in_brackets = "[" + ";\n".join(separator.join(row) for row in cells) + "]"
        np.testing.assert_array_equal(load_text(in_brackets, "relay,user"), found)


def test_real_and_imaginary_numbers_that_are_no_parts():
    np.testing.assert_array_equal(load_text("1,1i\n1,-1i\n", "relay,user").ravel(), [1, 1j, 1, -1j])
    with pytest.raises(ValueError, match="many numbers are real and many imaginary"):
        load_text("1.5,2.5,0.5i,1.5i\n" * 2, "relay,user")
    assert load_text("1.5+0i,2.5+0i,0+0.5i,0+1.5i\n" * 2, "relay,user").shape == (1, 2, 4, 1)


def test_a_table_that_may_hold_more_than_channels_is_refused():
    with pytest.raises(ValueError, match=r"first column counts 1, 2, .* among other whole numbers"):
        load_text("1,5,3\n2,4,7\n", "relay,user")
    with pytest.raises(ValueError, match="axes: expected complex, since the headings re, im"):
        load_text("re,im\n1.5,2.5\n0.5,1.5\n", "relay,user")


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
def test_a_header_says_which_part_is_which(names):
    header = ",".join(name.format(k).lstrip("# ") for k in range(4) for name in names)
    parts = np.stack([MATRIX.imag, MATRIX.real], -1).reshape(4, 8).tolist()
    text = "# " * names[0].startswith("#") + "\n".join([header, *(str(r)[1:-1] for r in parts), ""])
    np.testing.assert_array_equal(load_text(text, "relay,user/complex")[0, :, :, 0], MATRIX)
    with pytest.raises(ValueError, match=r"complex where the headings .* \(perhaps last"):
        load_text(text, "relay,complex/user")


def test_other_names_for_parts():
    assert load_text("im,re\nvolt,volt\n1.5,2.5\n", "relay=1/user,complex") == 2.5 + 1.5j
    found = load_text("imag,1.5,2.5\nreal,3.5,4.5\n", "complex,relay=1/user")
    np.testing.assert_array_equal(found.ravel(), [3.5 + 1.5j, 4.5 + 2.5j])
    with pytest.raises(ValueError, match="got magnitudes and phases"):
        load_text("mag,phase\n1.5,2.5\n0.5,1.5\n", "relay=1/user,complex")
    np.savez("a.npz", H_re=FLAT.real, H_im=FLAT.imag)
    with pytest.raises(ValueError, match="a real part and then an imaginary one"):
        twr.load_channels("a.npz", AXES, variable="H_im,H_re")


@pytest.mark.parametrize("text", ["NA,NA\n1+i,2+i\n", "None,1+i,2+i\nNone,3+i,4+i\n"])
def test_missing_values_are_no_names(text):
    with pytest.raises(ValueError, match="line 1, value 1"):
        load_text(text, "relay,user")


def test_a_row_with_a_stray_word_is_no_title():
    with pytest.raises(ValueError, match="line 2 has 2 values, but line 1 has 3"):
        load_text("about 1.5+2i 2.5+1i\n0.5+2i 3.5+1i\n", "relay,user")


def test_channels_within_a_draw_keep_their_axes(command):
    h = gaussian((5, 2, 3, 4, 2, 1))
    np.save("h.npy", h[..., 0].transpose(2, 4, 0, 3, 1))
    axes = "subcarrier,user,draw,relay,snapshot"
    found = twr.load_channels("h.npy", axes, users=[1, 0], relay_ant=[3, 1])
    np.testing.assert_array_equal(found, h[..., [3, 1], ::-1, :])
    printed = command(f"rate --channels h.npy --axes {axes} --precoder mmse")[1]
    assert "Read 5 draws of 6 channels each with M = 4, U = 2" in printed


@pytest.mark.parametrize("snapshots", [1, 2])
def test_a_file_of_quadriga(snapshots):
    """quadriga-lib 0.12 wrote both, in a layout of 8 x 2 of which 5 x 2 is in use. Each channel is
    split over two paths, and the second snapshot is twice the first."""
    with open("a.h5", "wb") as file:
        file.write(gzip.decompress((SAMPLES / f"quadriga_{snapshots}.h5.gz").read_bytes()))
    found = twr.load_channels("a.h5", "relay,ant,snapshot,draw,user")
    np.testing.assert_array_equal(found, np.stack([H, 2 * H][:snapshots], 1))
    with h5py.File("a.h5", "r+") as file:
        file["Order"][1] = 0
    with pytest.raises(ValueError, match=r"the empty slot \[1, 0, 0, 0\]"):
        twr.load_channels("a.h5", "relay,ant,snapshot,draw,user")
