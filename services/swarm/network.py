"""Learned policies in flight: a few matrix products in numpy."""

import base64
import binascii
import json
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from astro.arrays import Singles
from messages.base import FieldError
from messages.swarm.weights import Layer, Weights

Network = list[Singles]  # for each layer, a row for each input and then the biases


def forward(network: Sequence[Singles], inputs: Singles) -> Singles:
    for layer in network[:-1]:
        inputs = inputs @ layer[:-1]
        inputs += layer[-1]
        np.tanh(inputs, out=inputs)
    return np.asarray(inputs @ network[-1][:-1] + network[-1][-1])


def layers_of(network: Sequence[Singles]) -> list[Layer]:
    return [
        Layer(inputs=len(own) - 1, outputs=own.shape[1], data=base64.b64encode(own.astype("<f4").tobytes()).decode())
        for own in network
    ]


def network_of(weights: Weights, form: str, inputs: int, outputs: int) -> Network:
    if weights.form != form:
        raise FieldError("weights.form", f"is {weights.form}, and should be {form}")
    try:
        network = [
            np.frombuffer(base64.b64decode(layer.data), "<f4")
            .reshape(layer.inputs + 1, layer.outputs)
            .astype(np.float32)
            for layer in weights.layers
        ]
    except (ValueError, binascii.Error):
        raise FieldError("weights.layers", "are damaged or cut short") from None
    sizes = [(len(layer) - 1, layer.shape[1]) for layer in network]
    if (sizes[0][0], sizes[-1][1]) != (inputs, outputs) or any(a[1] != b[0] for a, b in pairwise(sizes)):
        raise FieldError("weights.layers", f"should lead from {inputs} inputs to {outputs} outputs")
    if not all((np.abs(layer) < 1e6).all() for layer in network):
        raise FieldError("weights.layers", "hold a number that is too large, or none")
    return network


@cache
def shipped(name: str) -> Weights:
    return Weights.model_validate(json.loads((Path(__file__).parent / "policies" / f"{name}.json").read_bytes()))
