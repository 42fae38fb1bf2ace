"""Which variable is loaded, from files that Octave, MATLAB and h5py lay out their own ways."""

import contextlib
import gzip
import io
import itertools
import pickle
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import SAMPLES, gaussian, sample_channels
from hypothesis import given, settings
from hypothesis import strategies as st

import twr_blocks as twr

pytestmark = pytest.mark.filterwarnings("error")
H, AXES = sample_channels(), "relay,user,draw"
IN_FILE = H[..., 0].transpose(1, 2, 0)


@pytest.mark.parametrize(
    ("name", "axes", "variable"),
    [
        *((f"{name}.mat", AXES, None) for name in ("octave_v7", "octave_hdf5", "octave_text")),
        ("cell_v7.mat", AXES, "H"),
        ("struct_array_v7.mat", AXES, None),
        ("struct_array_v7.mat", AXES, "draws.H"),
        ("split_v7.mat", AXES, "H_re, H_im"),
        ("stacked_v7.mat", "user/relay=3,draw", None),
        ("stacked.csv", "draw,user=2/relay", None),
        ("table_v4.mat", "draw,user/relay=3", None),
        ("table_parts.txt", "draw,complex/user/relay=3", None),
    ],
)
def test_files_written_by_octave(name, axes, variable):
    np.testing.assert_array_equal(twr.load_channels(SAMPLES / name, axes, variable=variable), H)
    picks = {"users": [1, 0], "relay_ant": [2, 0]}
    h = twr.load_channels(SAMPLES / name, axes, variable=variable, **picks)
    np.testing.assert_array_equal(h, H[:, [2, 0], ::-1])


@pytest.fixture(params=["v6", "v7", "text", "hdf5"])
def everything(request, tmp_path):
    if request.param != "hdf5":
        return SAMPLES / f"everything_{request.param}.mat"
    path = tmp_path / "everything.mat"
    path.write_bytes(gzip.decompress((SAMPLES / "everything_hdf5.mat.gz").read_bytes()))
    return path


def test_containers_load_alike_from_every_format(everything):
    for variable in ("H", "H_re,H_im", "cells", "draws/H", "wrapped/H", "run/inner/H"):
        np.testing.assert_array_equal(twr.load_channels(everything, AXES, variable=variable), H)
    for variable, draws in (("first", [0]), ("ragged{2}", [0, 1]), ("draws(4).H", [3])):
        h = twr.load_channels(everything, AXES, variable=variable)
        np.testing.assert_array_equal(h, H[draws])
    for variable in ("ragged", "mask", "note", "thin", "nothing", "H,H_im", "cells{6}"):
        with pytest.raises(ValueError, match=r"variable: expected (a numeric|a real part)"):
            twr.load_channels(everything, AXES, variable=variable)


def test_a_listing_names_every_array(everything):
    with pytest.raises(ValueError, match="variable: expected an array's name") as error:
        twr.load_channels(everything, AXES)
    question, listing = str(error.value).split(" holds ")
    assert "mask" not in question and "snr" not in question
    names = "H H_re carrier cells draws/snr run/inner/H thin unit"
    assert all(f"{name} " in listing for name in names.split())
    assert "ragged (3 entries that cannot be stacked" in listing


def cell(*entries):
    values = np.empty(len(entries), object)
    values[:] = entries
    return values


DIST, RAGGED = np.arange(1.0, 7).reshape(3, 2), cell(IN_FILE[..., 0], IN_FILE[:2, :, 0].T[:1])


@pytest.mark.parametrize(
    ("variables", "axes"),
    [
        ({"H": cell(*IN_FILE.transpose(2, 0, 1)), "dist": DIST}, AXES),
        ({"H": RAGGED, "dist": DIST}, AXES),
        ({"H": IN_FILE, "dist": DIST}, "relay,user"),
        ({"H": IN_FILE.real, "dist": DIST}, "relay,user"),
        ({"H": scipy.sparse.csc_array(IN_FILE[..., 0]), "dist": DIST}, AXES),
    ],
)
def test_an_unrelated_matrix_is_never_taken_for_the_channels(variables, axes, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    with pytest.raises(ValueError, match=r"got none for (H or dist|dist or H)"):
        twr.load_channels(tmp_path / "a.mat", axes)


def test_masks_and_scalars_are_no_rivals_but_other_arrays_are(tmp_path):
    mask = np.ones((3, 2, 5), bool)
    scipy.io.savemat(path := tmp_path / "a.mat", {"H": IN_FILE, "mask": mask, "s": {"on": mask}})
    np.testing.assert_array_equal(twr.load_channels(path, AXES), H)
    for rival in (cell(DIST, DIST), gaussian((4, 4, 4, 4))):
        scipy.io.savemat(path, {"H": IN_FILE, "other": rival})
        with pytest.raises(ValueError, match="none for H or other"):
            twr.load_channels(path, AXES)
    scipy.io.savemat(path, {"H": IN_FILE, "other": RAGGED})
    with pytest.warns(UserWarning, match="loading H, since other cannot"):
        np.testing.assert_array_equal(twr.load_channels(path, AXES), H)
    scipy.io.savemat(path, {"H": IN_FILE.real})
    with pytest.warns(UserWarning, match="are real"):
        twr.load_channels(path, AXES)


@pytest.mark.slow
def test_files_written_by_matlab(shared_channels, tmp_path):
    v7, v73 = shared_channels / "mat" / "test_basic_v7.mat", tmp_path / "v73.mat"
    v73.write_bytes(v7.with_name("test_basic_v73.mat").read_bytes())
    with h5py.File(v73, "r+") as file:  # thousands of fields only take time
        for name in [name for name in file if name.startswith("struct_") and "large" in name]:
            del file[name]
    for path in (v7, v73):
        h = twr.load_channels(path, "relay,user", variable="complex_array")
        np.testing.assert_array_equal(h.ravel(), [1 + 2j, 2 + 4j, 4 + 8j])
    for variable in ("cell_array{2}", "struct_scalar/data", "struct_array/id"):
        with pytest.warns(UserWarning, match="are real"):
            old, new = (twr.load_channels(path, AXES, variable=variable) for path in (v7, v73))
        np.testing.assert_array_equal(old, new)
        assert old.size > 1


def test_numeric_arrays_are_those_that_scipy_reads():
    """SciPy ships files from many releases of MATLAB, in both byte orders."""
    warnings.simplefilter("ignore")  # most are real
    folder, compared = Path(scipy.io.matlab.__file__).parent / "tests" / "data", 0
    for path in folder.glob("test*_[4-7].*.mat"):
        if "hdf5" in path.name:
            continue
        with pytest.raises(ValueError, match=r"axes: expected names .* holds"):
            twr.load_channels(path)
        for name, value in scipy.io.loadmat(path).items():
            is_plain = isinstance(value, np.ndarray) and value.dtype.kind in "iufc"
            if is_plain and value.any() and not name.startswith("__"):
                h = twr.load_channels(path, AXES, variable=name)
                np.testing.assert_array_equal(h[..., 0], np.atleast_3d(value).transpose(2, 0, 1))
                compared += 1
    assert compared > 20 or not folder.exists()


def test_hdf5_links_are_followed(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["run/H"] = IN_FILE
        file["latest"], file["run/again"] = h5py.SoftLink("/run/H"), h5py.SoftLink("/run")
    with h5py.File(tmp_path / "index.h5", "w") as file:
        file["far"] = h5py.ExternalLink("data.h5", "/run")
    for name, variable in (("data", None), ("data", "latest"), ("data", "run/H"), ("index", None)):
        h = twr.load_channels(tmp_path / f"{name}.h5", AXES, variable=variable)
        np.testing.assert_array_equal(h, H)
    (tmp_path / "data.h5").unlink()
    with pytest.raises(ValueError, match=r"far \(a broken link\)"):
        twr.load_channels(tmp_path / "index.h5", AXES)


def test_only_what_is_picked_is_read(tmp_path, command):
    shape, users = (100, 8, 10**9), [7, 3, 10**5, 4]
    h = gaussian((100, 8, 4))
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        dataset = file.create_dataset("H", shape, complex, chunks=(100, 8, 1))
        for index, user in enumerate(users):
            dataset[..., user] = h[..., index]
    found = twr.load_channels(tmp_path / "huge.h5", "draw,relay,user", users=users)
    np.testing.assert_array_equal(found[..., 0], h)
    with pytest.raises(ValueError, match="GiB are over half the memory"):
        twr.load_channels(tmp_path / "huge.h5", "draw,relay,user")
    line = "rate --channels huge.h5 --axes draw,relay,user --precoder zf --snr 0 --pick-users"
    assert "is missing" in command(f"{line} 0:3")[2]
    assert "Read 100 draws with M = 8, U = 4, N = 1" in command(f"{line} 7,3,100000,4")[1]


def test_a_npy_file_is_not_held_whole(tmp_path):
    array = np.zeros((200, 8, 500), complex)
    array[..., :2] = 1j
    np.save(tmp_path / "a.npy", array)
    tracemalloc.start()
    h = twr.load_channels(tmp_path / "a.npy", "draw,relay,user", users=[1, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (h == 1j).all() and len(h) == 200 and peak < array.nbytes / 2


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.data())
def test_any_order_grouping_and_picks(tmp_path_factory, data):
    h, names = gaussian((3, 5, 4, 2)), ["draw", "relay", "user", "ant", "complex"]
    order = data.draw(st.permutations(range(5)))
    array = np.stack([h.real, h.imag], -1).transpose(order)
    cuts = [0, *sorted(data.draw(st.sets(st.integers(1, 4)))), 5]
    groups = [range(*pair) for pair in itertools.pairwise(cuts)]
    axes = [
        "/".join(names[order[i]] + f"={array.shape[i]}" * (i > group[0]) for i in group)
        for group in groups
    ]
    array = array.reshape([np.prod([array.shape[i] for i in group]) for group in groups])
    array = np.asarray(array, order=data.draw(st.sampled_from("CF")))
    kind = data.draw(st.sampled_from(["npy", "npz", "mat", "h5"]))
    path = tmp_path_factory.mktemp("layout") / f"a.{kind}"
    if kind == "h5":
        with h5py.File(path, "w") as file:
            file["h"] = array
    elif kind == "mat":
        scipy.io.savemat(path, {"h": array})
    else:
        (np.save if kind == "npy" else np.savez_compressed)(path, array)
    m, u, n = (
        data.draw(st.lists(st.integers(0, size - 1), min_size=1, unique=True)) for size in (5, 4, 2)
    )
    found = twr.load_channels(path, axes, relay_ant=m, users=u, user_ant=n)
    np.testing.assert_array_equal(found, h[np.ix_(range(3), m, u, n)])


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("user/relay,draw", "sizes for all but one"),
        ("user/relay=4,draw", r"an axis of length 6, got 4; .* H \[6"),
        ("user=3/relay=3,draw", "an axis of length 6, got 9"),
        ("user/relay=x,draw", "a whole number of at least 1 after ="),
        ("user/relay=3/complex,draw", "complex only for real numbers"),
        (3, "names such as"),
    ],
)
def test_bad_axes(axes, message):
    with pytest.raises(ValueError, match=f"axes: expected .*{message}"):
        twr.load_channels(SAMPLES / "stacked_v7.mat", axes)


def zipped(*names):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "data")
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "binary data"),
        (gaussian(500).tobytes(), "binary data|no numbers"),
        (bytes(1000), "binary data"),
        (b"Octave-1-L\0\1", "Octave's -v7"),
        (pickle.dumps(H), "binary data"),
        (b"", "no numbers"),
        (
            b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n",
            "Git LFS",
        ),
        (b"\n<!DOCTYPE html>\n<html>\nnot found\n", "no numbers"),
        (zipped("h/data.pkl", "h/data/0"), "PyTorch file"),
        (zipped("xl/workbook.xml"), "a spreadsheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_channel_file_is_named(content, reason, tmp_path):
    (tmp_path / "odd.mat").write_bytes(content)
    with pytest.raises(ValueError, match=rf"odd\.mat \(.*({reason})"):
        twr.load_channels(tmp_path / "odd.mat", AXES)


@pytest.mark.parametrize(
    "name", ["octave_text", "everything_text", "everything_v6", "cell_v7", "octave_hdf5"]
)
def test_cut_and_garbled_copies_end_in_a_plain_error(name, tmp_path):
    warnings.simplefilter("ignore")
    whole, rng = (SAMPLES / f"{name}.mat").read_bytes(), np.random.default_rng(0)
    path, refused = tmp_path / "bad.mat", 0
    for place in rng.integers(len(whole), size=40):
        path.write_bytes(whole[:place])
        with contextlib.suppress(ValueError):  # what survives a cut is still right
            np.testing.assert_array_equal(twr.load_channels(path, AXES, variable="H"), H)
        path.write_bytes(whole[:place] + rng.bytes(2) + whole[place + 2 :])
        try:
            assert np.isfinite(twr.load_channels(path, AXES, variable="H")).all()
        except ValueError as error:
            refused += 1
            assert "bad.mat" in str(error)
    assert refused


@pytest.mark.parametrize(("place", "byte"), [(184, 0), (185, 255), (697, 14), (1024, 14)])
def test_damage_that_would_crash_scipy_is_refused(place, byte, tmp_path):
    """These change the type of some numbers, or promise an imaginary part that is not there."""
    data = bytearray((SAMPLES / "everything_v6.mat").read_bytes())
    data[place] = byte
    (tmp_path / "bad.mat").write_bytes(data)
    with pytest.raises(ValueError, match="damaged at byte"):
        twr.load_channels(tmp_path / "bad.mat", AXES, variable="H")
