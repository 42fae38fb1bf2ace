"""The few things that tests do differently on TensorFlow and on PyTorch."""

import numpy as np

from twr_blocks.blocks import ops

TORCH = ops.TORCH
array = ops.to_numpy

if TORCH:
    import torch

    tensor, framework_normal, framework_seed = torch.as_tensor, torch.randn, torch.manual_seed

    def graph(function):
        return torch.compile(function, backend="aot_eager")

    compiled = torch.compile

    def gradient(function, value):
        value = torch.tensor(value, requires_grad=True)
        function(value).backward()
        return array(value.grad)

else:
    import tensorflow as tf

    tensor, graph = tf.constant, tf.function
    framework_normal, framework_seed = tf.random.normal, tf.random.set_seed

    def compiled(function):
        return tf.function(function, jit_compile=True)

    def gradient(function, value):
        value = tf.constant(value)
        with tf.GradientTape() as tape:
            tape.watch(value)
            result = function(value)
        return array(tape.gradient(result, value))


def random_bits(*shape):
    return np.random.default_rng(7).integers(0, 2, shape).astype(np.float32)
