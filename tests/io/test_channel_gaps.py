"""What each reader does with data that is absent, repeated, left over or laid out otherwise."""

import gzip
import io
import warnings
import zipfile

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
    "source", [("gone.h5", "H"), ("first.h5", "G"), ("first.h5", "H"), (".", "G"), ("text.h5", "H")]
)
def test_a_virtual_dataset_without_all_of_its_sources_is_refused(source):
    save_hdf5("first.h5", FLAT[FIRST])
    with open("text.h5", "w") as file:
        file.write("no HDF5")
    virtual("a.h5", ("first.h5", "H", FIRST), (*source, REST))
    virtual("outer.h5", ("a.h5", "H", slice(None)))
    for name in ("a.h5", "outer.h5"):
        with pytest.raises(ValueError, match=r"/H is missing from .*\.h5|Can't .*read data"):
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
        with pytest.raises(ValueError, match="some of /H is missing from"):
            twr.load_channels(name, AXES)


@pytest.mark.parametrize("storage", [{}, {"chunks": (500, 3, 2)}, {"compression": "gzip"}])
@pytest.mark.parametrize("written", [np.s_[:400], np.s_[:, :2], np.s_[:, :, :1]])
@pytest.mark.parametrize("in_parts", [False, True])
def test_a_dataset_that_was_left_unfinished_is_refused(storage, written, in_parts):
    h = gaussian((500, 3, 2))
    with h5py.File("a.h5", "w") as file:
        for name, values in ({"re": h.real, "im": h.imag} if in_parts else {"H": h}).items():
            file.create_dataset(name, h.shape, values.dtype, **storage)[written] = values[written]
    with pytest.raises(ValueError, match=r"never written|is missing from"):
        twr.load_channels("a.h5", AXES, variable="re,im" if in_parts else None)


def test_a_link_that_is_zero_in_some_draws_is_a_gap_only_where_hdf5_fills_in_zeros():
    h = gaussian((5, 3, 2))
    h[2, :, 1] = 0
    save_hdf5("a.h5", h)
    with pytest.raises(ValueError, match=r"never written; else save as \.npy"):
        twr.load_channels("a.h5", AXES)
    np.save("a.npy", h)
    with pytest.warns(UserWarning, match="1 of the 5 draws have no channel for a user"):
        np.testing.assert_array_equal(twr.load_channels("a.npy", AXES)[..., 0], h)


def test_raw_storage_that_is_cut_short():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("H", data=FLAT, external=[("raw.bin", 0, FLAT.nbytes)])
    np.testing.assert_array_equal(twr.load_channels("a.h5", AXES), H)
    FLAT[FIRST].tofile("raw.bin")
    with pytest.raises(ValueError, match=r"missing from raw\.bin"):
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
    with pytest.raises(ValueError, match=r'H is stored more than once|Duplicate variable name "H"'):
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
        with pytest.raises(ValueError, match=r"user/relay=3 or draw=6|one name per axis"):
            twr.load_channels(path, axes, variable="by_link")
    found = twr.load_channels(path, "ant,draw,user/relay=3", variable="by_link")
    np.testing.assert_array_equal(found, H)
    assert len(twr.load_channels(path, "relay,user,draw=6", variable="by_link")) == 6


def test_draws_that_are_taken_for_antennas_are_refused():
    scipy.io.savemat("a.mat", {"H": FLAT.transpose(1, 2, 0)})
    with pytest.raises(ValueError, match="axes: expected one name per axis"):
        twr.load_channels("a.mat", "relay,user,ant,draw")


@pytest.mark.parametrize(
    "names", ["H_mag,H_phase", "Hmag,Hphase", "H_dB,H_deg", "A,phi", "H_im,H_re"]
)
def test_two_variables_that_are_no_real_and_imaginary_part(names):
    np.savez("a.npz", **dict.fromkeys(names.split(","), FLAT.real))
    with pytest.raises(ValueError, match=r"a magnitude or a phase|a real part and then an imag"):
        twr.load_channels("a.npz", AXES, variable=names)


def test_channels_within_a_draw_keep_their_axes(command):
    h = gaussian((5, 2, 3, 4, 2, 1))
    np.save("h.npy", h[..., 0].transpose(2, 4, 0, 3, 1))
    axes = "subcarrier,user,draw,relay,snapshot"
    found = twr.load_channels("h.npy", axes, users=[1, 0], relay_ant=[3, 1])
    np.testing.assert_array_equal(found, h[..., [3, 1], ::-1, :])
    printed = command(f"rate --channels h.npy --axes {axes} --precoder mmse --snr 0")[1]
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
    with pytest.raises(ValueError, match=r"the empty slot \[1 0 0 0\]"):
        twr.load_channels("a.h5", "relay,ant,snapshot,draw,user")
