"""A base station with four antennas serves four users behind a passive surface. Its beams and the
phases are designed together, for phases of 1, 2 and any number of bits."""

import sys

import matplotlib.pyplot as plt

import twr_blocks as twr

elements, draws = ([8, 16], 4) if "--quick" in sys.argv else ([16, 64, 128, 192, 256], 100)

station = twr.System(
    routing=[(0, user) for user in (1, 2, 3, 4)],
    num_user_ant=4,
    surface="passive",
    direct_path=True,
)
street = twr.Geometry(
    users=[[0, 0], [48, 2], [50, 3], [52, 2], [54, 4]],
    relays=[50, 0],
    reference_loss_db=30,
    path_loss_exponent=2.2,
    direct_path_loss_exponent=4,
    fading=twr.Rician(k_factor=2),
    direct_fading=twr.Rayleigh(),
)
setting = {"power_dbm": 20, "noise_dbm": -80, "channels": street, "user_ant": [4, 1, 1, 1, 1]}
setting |= {"metric": "rate", "draws": draws}

ax = plt.figure(layout="constrained").gca()
for label, precoder, bits in [
    ("any phase", "max-sum-rate", None),
    ("2 bits", "max-sum-rate", 2),
    ("1 bit", "max-sum-rate", 1),
    ("element-wise", "element-wise", None),
    ("random phases", "random-phases", None),
]:
    vary = {"num_relay_ant": elements, "phase_bits": [bits]}
    results = twr.compare(station, {label: precoder}, vary=vary, **setting)
    rates = results[label]
    print(f"{label}: {rates['sum_rate'].round(2)}, each within", end=" ")
    print(f"{(rates['sum_rate_high'] - rates['sum_rate']).max():.2f}")
    results.plot(ax=ax, x="num_relay_ant")
ax.set(xlabel="Elements, M", title="Four antennas and four users, at 20 dBm")
plt.savefig("surface_station.png", dpi=110)
