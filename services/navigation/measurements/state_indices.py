"""Which states each measurement depends on."""

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from services.navigation.measurements.table import (
    ANTENNA,
    BEARING,
    BIAS,
    CAMERA_BIAS,
    CLOCK,
    IONOSPHERE,
    KIND,
    MODULE,
    OFFSET,
    OTHER,
    PSEUDORANGE,
    RADIUS_ERROR,
)

# Each measurement has a row of `indices` into the state vector, with −1 for a state that it does not depend on.
MODULE_INDEX = 0  # of the first state of the module that measures
OTHER_INDEX = 1  # and of the module that it measures
BIAS_INDEX = 2  # an additive bias, or a carrier ambiguity
CLOCK_INDEX = 3
IONOSPHERE_INDEX = 4  # the vertical delay
ANTENNA_INDEX = 5  # the radial offset of the receiver's antenna
OFFSET_INDEX = 6  # the offset of the transmitter's antenna toward the Earth
CAMERA_X_INDEX = 7  # a camera's bias, as a rotation about each GCRF axis
CAMERA_Y_INDEX = 8
CAMERA_Z_INDEX = 9
RADIUS_INDEX = 10  # the error of the target's lit radius
INDEX_COLUMNS = 11
MODULE_INDICES = slice(MODULE_INDEX, BIAS_INDEX)
PARAMETER_INDICES = slice(BIAS_INDEX, INDEX_COLUMNS)


@kernel
def state_keys(rows: Floats) -> Floats:
    """For each row and each column of its indices, the key of that module or parameter, or 0."""
    keys = np.zeros((len(rows), INDEX_COLUMNS))
    for k in range(len(rows)):
        keys[k, MODULE_INDEX] = rows[k, MODULE]
        keys[k, OTHER_INDEX] = rows[k, OTHER]
        if rows[k, KIND] == BEARING:
            keys[k, RADIUS_INDEX] = rows[k, RADIUS_ERROR]
            if rows[k, CAMERA_BIAS]:
                for axis in range(3):
                    keys[k, CAMERA_X_INDEX + axis] = rows[k, CAMERA_BIAS] + axis
            continue
        keys[k, BIAS_INDEX] = rows[k, BIAS]
        keys[k, CLOCK_INDEX] = rows[k, CLOCK]
        keys[k, IONOSPHERE_INDEX] = rows[k, IONOSPHERE]
        keys[k, ANTENNA_INDEX] = rows[k, ANTENNA]
        if rows[k, KIND] == PSEUDORANGE:
            keys[k, OFFSET_INDEX] = rows[k, OFFSET]
    return keys


@kernel
def state_indices(keys: Floats, keys_of_states: Floats) -> Ints:
    """The first state that has each key; −1 if there is none, or if the key is 0."""
    indices = np.empty(keys.shape, np.int64)
    for k in range(len(keys)):
        for column in range(INDEX_COLUMNS):
            indices[k, column] = -1
            if keys[k, column] == 0.0:
                continue
            for index in range(len(keys_of_states)):
                if keys_of_states[index] == keys[k, column]:
                    indices[k, column] = index
                    break
    return indices
