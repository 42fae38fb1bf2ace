import os

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import check_design, gaussian

import twr_blocks as twr

H = gaussian((6, 4, 4, 2))  # equal lengths, so that a mix-up of axes shows
AXES = "draw,relay,user,ant"


def save_v73(path, **variables):
    """As MATLAB does: a text header, reversed axes, and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            records = np.rec.fromarrays([value.T.real, value.T.imag], names=["real", "imag"])
            file.create_dataset(name, data=records).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[f"run/{name}"] = value


WRITERS = {
    "a.npy": lambda path, h, **_: np.save(path, np.asfortranarray(h.astype(">c16"))),
    "a.npz": np.savez_compressed,
    "v5.mat": lambda path, **variables: scipy.io.savemat(path, variables),
    "v7.mat": lambda path, **variables: scipy.io.savemat(
        path, {"data": variables}, do_compression=True
    ),
    "v73.mat": save_v73,
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_and_order_gives_the_same_channels(name, tmp_path):
    WRITERS[name](tmp_path / name, h=H.transpose(2, 0, 3, 1), carrier=np.full((1, 1), 3.5e9))
    h = twr.load_channels(tmp_path / name, "user, draw, ant, relay")
    np.testing.assert_array_equal(h, H)
    assert h.dtype == complex and h.flags.c_contiguous and h.flags.writeable


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.npy"])
def test_an_ambiguous_file_is_listed(name, tmp_path):
    WRITERS[name](tmp_path / name, up=H, down=2 * H[:5])
    for axes in (AXES, None, "draw,relay,user"):
        with pytest.raises(ValueError, match=r"holds .*up \[6, 4, 4, 2\]") as error:
            twr.load_channels(tmp_path / name, axes)
        assert "down [5, 4, 4, 2]" in str(error.value)
    variable = {"v7.mat": "data.down", "a.h5": "/run/down"}.get(name, "down")
    np.testing.assert_array_equal(
        twr.load_channels(tmp_path / name, AXES, variable=variable), 2 * H[:5]
    )


def test_choices_extra_axes_and_normalising(tmp_path):
    np.save(tmp_path / "h.npy", 1e-6 * np.stack([H.real, H.imag], -1).reshape(2, 3, 4, 4, 2, 2))
    picks = {"users": [3, 0], "relay_ant": range(3), "user_ant": [1]}
    h = twr.load_channels(tmp_path / "h.npy", f"draw,{AXES},complex", normalize=True, **picks)
    wanted = H[:, :3, [3, 0], 1:]
    np.testing.assert_allclose(h, wanted / np.sqrt(np.mean(np.abs(wanted) ** 2)))
    with pytest.raises(ValueError, match="users: expected a whole number from 0 to 3, got 4"):
        twr.load_channels(tmp_path / "h.npy", f"draw,{AXES},complex", users=[0, 4])


def test_matlab_drops_a_last_axis_of_length_one(tmp_path):
    save_v73(tmp_path / "h.mat", h=H[..., 0])
    np.testing.assert_array_equal(twr.load_channels(tmp_path / "h.mat", AXES), H[..., :1])


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.save(tmp_path / "h.npy", np.array([Trap()]))
    np.savez(tmp_path / "h.npz", h=H, trap=np.array([Trap()]))
    with pytest.raises(ValueError, match="path: expected"):
        twr.load_channels(tmp_path / "h.npy", AXES)
    with pytest.warns(UserWarning, match="trap cannot be read"):
        np.testing.assert_array_equal(twr.load_channels(tmp_path / "h.npz", AXES), H)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0, 0.02, 0.6])
def test_a_cut_file_is_refused(name, kept, tmp_path):
    WRITERS[name](path := tmp_path / name, h=H)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"path: expected a \.npy"):
        twr.load_channels(path, AXES)


def test_an_absurd_snr_is_pointed_out():
    with pytest.warns(UserWarning, match="--normalize"):
        twr.compare(twr.System(2, 4, 2), "mmse", [0, 20], metric="rate", channels=H * 1e-6)


@pytest.mark.parametrize(
    ("name", "users", "no"), [("city_28ghz.npy", 4, 1e-12), ("renew_2ghz5.npy", 2, None)]
)
def test_measured_and_ray_traced_channels(name, users, no, shared_channels):
    h = twr.load_channels(
        shared_channels / name, "draw,relay,user", users=range(users), normalize=no is None
    )
    system, no = twr.System(users // 2, 8), no or 0.1
    design = twr.precoder("max-min-sinr")(system, h, no)
    check_design(system, h, no, design)
    assert np.mean(design.status == "optimal") > 0.95
    if name.startswith("renew"):  # four captures of 52 subcarriers
        with pytest.raises(ValueError, match="channels: expected independent draws"):
            twr.compare(system, "max-min-sinr", 10, channels=h)
        h = h.reshape(4, 52, *system.channel_shape)
    (row,) = twr.compare(
        system, "max-min-sinr", -10 * np.log10(no), channels=h, num_symbols=500
    ).rows()
    expected = row["ber_computed"] * row["bits"]
    assert abs(row["bit_errors"] - expected) < 4 * np.sqrt(expected)
