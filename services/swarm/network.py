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

_MAX_WEIGHT = 1e6


def forward(network: Sequence[Singles], inputs: Singles) -> Singles:
    for layer in network[:-1]:
        inputs = inputs @ layer[:-1]
        inputs += layer[-1]
        np.tanh(inputs, out=inputs)
    return np.asarray(inputs @ network[-1][:-1] + network[-1][-1])


def _encoded(matrix: Singles) -> Layer:
    data = base64.b64encode(matrix.astype("<f4").tobytes()).decode()
    return Layer(inputs=len(matrix) - 1, outputs=matrix.shape[1], data=data)


def _decoded(layer: Layer) -> Singles:
    values = np.frombuffer(base64.b64decode(layer.data), "<f4")
    return values.reshape(layer.inputs + 1, layer.outputs).astype(np.float32)


def layers_of(network: Sequence[Singles]) -> list[Layer]:
    return [_encoded(matrix) for matrix in network]


def network_of(weights: Weights, form: str, inputs: int, outputs: int) -> Network:
    if weights.form != form:
        raise FieldError("weights.form", f"is {weights.form}, and should be {form}")
    layers = weights.layers
    try:
        network = [_decoded(layer) for layer in layers]
    except (ValueError, binascii.Error):
        raise FieldError("weights.layers", "are damaged or cut short") from None
    are_chained = all(before.outputs == after.inputs for before, after in pairwise(layers))
    if layers[0].inputs != inputs or layers[-1].outputs != outputs or not are_chained:
        raise FieldError("weights.layers", f"should lead from {inputs} inputs to {outputs} outputs")
    if not all((np.abs(matrix) < _MAX_WEIGHT).all() for matrix in network):
        raise FieldError("weights.layers", "hold a number that is too large, or none")
    return network


@cache
def shipped(name: str) -> Weights:
    return Weights.model_validate(json.loads((Path(__file__).parent / "policies" / f"{name}.json").read_bytes()))
