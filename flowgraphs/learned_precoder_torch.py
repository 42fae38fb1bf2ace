"""A PyTorch model learns a precoder through the transmitter, the relay and the receiver.

It needs Sionna 2. The model gives each user's weight in a regularised inverse of the channel,
and the gains from user to user between those inverses.
"""

import sys

import torch
from sionna.phy import config
from sionna.phy.mapping import BinarySource
from torch import nn

import twr_blocks as twr

STEPS, DRAWS = (30, 16) if "--quick" in sys.argv else (2000, 4000)
config.seed, NO, PARTNER = 1, 10**-1.5, [1, 0, 3, 2]
system, u = twr.System(num_pairs=2, num_relay_ant=4), torch.ones(4, 1)
source, channel, scaler = BinarySource(), twr.RayleighChannel(system), twr.RelayPowerScaler(system)
transmitter, receiver = twr.UserTransmitter(system), twr.UserReceiver(system)
uplink, relay, downlink = twr.Uplink(system), twr.AFRelay(), twr.Downlink(system)
layers = [part for size in (48, 128, 128) for part in (nn.Linear(size, 128), nn.GELU())]
model = nn.Sequential(*layers, nn.Linear(128, 12, bias=False)).to(config.device)
nn.init.zeros_(model[-1].weight)
adam = torch.optim.Adam(model.parameters(), 3e-3)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, STEPS)


def learned(system, h, no):
    g = torch.as_tensor(h, dtype=torch.complex64, device=config.device)[..., 0]
    gram = g.mH @ g
    error = torch.linalg.inv(gram + NO * torch.eye(4, device=g.device))
    out = model(torch.log(torch.cat([gram, error, error @ error], -1).abs() + 0.1).flatten(1))
    loading, gain, echo = NO * out[:, :4].exp(), out[:, 4:8].exp(), out[:, 8:]
    listen = torch.linalg.solve(gram + torch.diag_embed(loading), g.mH)
    # Users cancel their own signal, so some of it may be sent back where that saves power.
    overlap = error[:, PARTNER].diagonal(0, 1, 2) / error.diagonal(0, 1, 2)
    mixed = listen[:, PARTNER] + (echo * overlap)[..., None] * listen
    return scaler(h, listen.mT @ (gain[..., None] * mixed), u, no)


def train():
    h, bits = channel(256), source([256, 4, 32])
    a = learned(system, h, NO)
    x, s = transmitter(bits, u)
    llr = receiver(downlink(relay(uplink(x, h, NO), a), h, NO), s, h, a, u, NO)
    loss = nn.functional.binary_cross_entropy_with_logits(llr, twr.from_partner(bits))
    adam.zero_grad()
    loss.backward()
    adam.step()
    schedule.step()
    return loss.item()


losses = [train() for _ in range(STEPS)]
print(f"Cross-entropy: {sum(losses[:10]) / 10:.4f} at first, {sum(losses[-10:]) / 10:.4f} at last")
model.requires_grad_(False)
precoders = {
    "learned": lambda *given: learned(*given).cpu(),
    "max-min-sinr": "max-min-sinr",
    "mmse": "mmse",
}
results = twr.compare(system, precoders, [15], draws=DRAWS)
print(results)
