"""A Keras 3 model learns a precoder through the transmitter, the relay and the receiver.

It needs Sionna 1.2. The model gives each user's weight in a regularised inverse of the channel,
and the gains from user to user between those inverses.
"""

import sys

import keras
import tensorflow as tf
from sionna.phy import config
from sionna.phy.mapping import BinarySource

import twr_blocks as twr

STEPS, DRAWS = (30, 16) if "--quick" in sys.argv else (2000, 4000)
config.seed, NO = 1, 10**-1.5
keras.utils.set_random_seed(1)
system, u = twr.System(num_pairs=2, num_relay_ant=4), tf.ones([4, 1], tf.complex64)
source, channel, scaler = BinarySource(), twr.RayleighChannel(system), twr.RelayPowerScaler(system)
transmitter, receiver = twr.UserTransmitter(system), twr.UserReceiver(system)
uplink, relay, downlink = twr.Uplink(system), twr.AFRelay(), twr.Downlink(system)
layers = [keras.layers.Dense(128, "gelu") for _ in range(3)]
model = keras.Sequential(
    [keras.Input([48]), *layers, keras.layers.Dense(12, kernel_initializer="zeros")]
)
adam = keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(3e-3, STEPS))


def learned(system, h, no):
    g = tf.cast(h, tf.complex64)[..., 0]
    gram = tf.linalg.adjoint(g) @ g
    error = tf.linalg.inv(gram + NO * tf.eye(4, dtype=g.dtype))
    features = tf.math.log(tf.abs(tf.concat([gram, error, error @ error], -1)) + 0.1)
    out = tf.complex(model(tf.reshape(features, [-1, 48])), 0.0)
    loading, gain, echo = NO * tf.exp(out[:, :4]), tf.exp(out[:, 4:8]), out[:, 8:]
    listen = tf.linalg.solve(gram + tf.linalg.diag(loading), tf.linalg.adjoint(g))
    # Users cancel their own signal, so some of it may be sent back where that saves power.
    overlap = tf.linalg.diag_part(tf.gather(error, [1, 0, 3, 2], axis=1)) / tf.linalg.diag_part(
        error
    )
    mixed = tf.gather(listen, [1, 0, 3, 2], axis=1) + (echo * overlap)[..., None] * listen
    return scaler(h, tf.linalg.matrix_transpose(listen) @ (gain[..., None] * mixed), u, no)


@tf.function
def train():
    h, bits = channel(256), source([256, 4, 32])
    with tf.GradientTape() as tape:
        a = learned(system, h, NO)
        x, s = transmitter(bits, u)
        llr = receiver(downlink(relay(uplink(x, h, NO), a), h, NO), s, h, a, u, NO)
        loss = tf.reduce_mean(tf.nn.sigmoid_cross_entropy_with_logits(twr.from_partner(bits), llr))
    adam.apply(tape.gradient(loss, model.trainable_weights), model.trainable_weights)
    return loss


losses = [float(train()) for _ in range(STEPS)]
print(f"Cross-entropy: {sum(losses[:10]) / 10:.4f} at first, {sum(losses[-10:]) / 10:.4f} at last")
results = twr.compare(system, [learned, "max-min-sinr", "mmse"], [15], draws=DRAWS)
print(results)
