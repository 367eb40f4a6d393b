"""The time update of the covariance, Φ P Φᵀ + Q, in either form. Φ has a block for each module."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtpqrt

from astro.arrays import Floats
from astro.compiled import kernel
from astro.lanes import WIDTH, load, multiply_add, splat, store
from services.navigation.filter.covariance import Conventional, Covariance, SquareRoot
from services.navigation.filter.layout import MODULE_STATES
from services.navigation.filter.step_transition import SOURCE_KINDS

_QR_BLOCK = 16  # LAPACK's block size
_PADDED = 2 * WIDTH  # columns of scratch space for one module's states
_JITTER = 1e-12  # on the diagonal of the correlations of many steps' noise, so that they can be factored


class LinearStep(NamedTuple):
    # [module, state, cause]: by the states at the start, and then by the noise sources of each step that is joined.
    sensitivities: Floats
    noise_factors: Floats  # [kind, module, module], as `ProcessNoise` has them
    decays: Floats  # of each state after the modules'
    decay_sigmas: Floats  # of the noise that each of those gains
    burn_factors: list[tuple[int, Floats]]  # a module's first state, and a factor of a burn's errors


def _noise_covariance(gains: Floats, noise_factors: Floats) -> Floats:
    """The covariance of the process noise on the modules' states, from the gains [module, state, step, source]."""
    size = len(gains) * MODULE_STATES
    covariance = np.zeros((size, size))
    for kind, factor in enumerate(noise_factors):
        kind_gains = gains[..., kind == SOURCE_KINDS].reshape(size, -1)
        between_modules = np.kron(factor @ factor.T, np.ones((MODULE_STATES, MODULE_STATES)))
        covariance += between_modules * (kind_gains @ kind_gains.T)
    return covariance


def _noise_factor(step: LinearStep) -> tuple[Floats, Floats]:
    """A factor of the process noise on the modules' states, in two parts: a few full columns, and a lower triangle."""
    count = len(step.sensitivities)
    size = count * MODULE_STATES
    sources = len(SOURCE_KINDS)
    gains = step.sensitivities[:, :, MODULE_STATES:].reshape(count, MODULE_STATES, -1, sources)
    if gains.shape[2] > 1:
        covariance = _noise_covariance(gains, step.noise_factors)
        sigmas = np.sqrt(np.diag(covariance)).clip(1e-150)
        correlations = covariance / sigmas / sigmas[:, None] + _JITTER * np.eye(size)
        return np.empty((size, 0)), sigmas[:, None] * np.linalg.cholesky(correlations)
    # The sources of module j reach only modules from j on. Moved left by one module, all but the first module's fit in
    # a triangle, which halves the work of the QR.
    mixing = step.noise_factors[SOURCE_KINDS].transpose(1, 2, 0)
    blocks = np.zeros((size, count + 1, MODULE_STATES))
    blocks[:, :count, :sources] = (gains * mixing[:, None]).reshape(size, count, sources)
    factor = blocks.reshape(size, -1)
    return factor[:, :sources], factor[:, MODULE_STATES:]


def _propagate_factor(factor: Floats, step: LinearStep) -> Floats:
    size, width = factor.shape
    full_noise, triangular_noise = _noise_factor(step)
    split = len(triangular_noise)
    triangle = np.zeros((size, size))
    triangle[:split, :split] = triangular_noise
    np.fill_diagonal(triangle[split:, split:], step.decay_sigmas)

    noises = [(0, full_noise), *step.burn_factors]
    columns = np.zeros((size, width + sum(noise.shape[1] for _, noise in noises)))
    transitions = step.sensitivities[:, :, :MODULE_STATES]
    columns[:split, :width] = (transitions @ factor[:split].reshape(-1, MODULE_STATES, width)).reshape(split, width)
    columns[split:, :width] = step.decays[:, None] * factor[split:]
    for first, noise in noises:
        columns[first : first + len(noise), width : width + noise.shape[1]] = noise
        width += noise.shape[1]
    upper, *_ = dtpqrt(0, min(size, _QR_BLOCK), triangle.T, columns.T, overwrite_a=1, overwrite_b=1)
    return np.asarray(upper.T)


@kernel
def _block_product(left: Floats, first_row: int, first_column: int, count: int, right: Floats, product: Floats) -> None:
    """Multiply a block of `left`, one module high and `count` wide, by `right`. `right` and `product` are padded."""
    for row in range(MODULE_STATES):
        low = high = splat(0.0)
        for k in range(count):
            weight = left[first_row + row, first_column + k]
            low = multiply_add(weight, load(right, 2 * k), low)
            high = multiply_add(weight, load(right, 2 * k + 1), high)
        store(product, 2 * row, low)
        store(product, 2 * row + 1, high)


@kernel
def _propagate_modules(matrix: Floats, sensitivities: Floats, noise: Floats, propagated: Floats) -> None:
    """Write the propagated covariance of the modules' states.

    The block of modules i and j is [Φᵢ Gᵢ] [Pᵢⱼ Φⱼᵀ; Cᵢⱼ Gⱼᵀ], with C the noise sources' covariance between the two.
    """
    count, _, causes = sensitivities.shape
    stacked = sensitivities.reshape(count * MODULE_STATES, causes)
    transposed = np.zeros((causes, _PADDED))
    right = np.empty((causes, _PADDED))
    block = np.empty((MODULE_STATES, _PADDED))
    for j in range(count):
        left_edge = MODULE_STATES * j
        for cause in range(causes):
            for state in range(MODULE_STATES):
                transposed[cause, state] = sensitivities[j, state, cause]
        for i in range(j + 1):
            top = MODULE_STATES * i
            _block_product(matrix, top, left_edge, MODULE_STATES, transposed, right)
            for cause in range(MODULE_STATES, causes):
                covariance = noise[SOURCE_KINDS[(cause - MODULE_STATES) % len(SOURCE_KINDS)], i, j]
                store(right, 2 * cause, covariance * load(transposed, 2 * cause))
                store(right, 2 * cause + 1, covariance * load(transposed, 2 * cause + 1))
            _block_product(stacked, top, 0, causes, right, block)
            for row in range(MODULE_STATES):
                for column in range(MODULE_STATES):
                    propagated[top + row, left_edge + column] = block[row, column]
                    propagated[left_edge + column, top + row] = block[row, column]


def _propagate_matrix(matrix: Floats, step: LinearStep) -> Floats:
    count = len(step.sensitivities)
    split = count * MODULE_STATES
    propagated = np.empty(matrix.shape)
    _propagate_modules(matrix, step.sensitivities, step.noise_factors @ step.noise_factors.mT, propagated)
    with_parameters = matrix[:, split:] * step.decays
    by_module = with_parameters[:split].reshape(count, MODULE_STATES, len(step.decays))
    cross_covariance = (step.sensitivities[:, :, :MODULE_STATES] @ by_module).reshape(split, len(step.decays))
    propagated[:split, split:] = cross_covariance
    propagated[split:, :split] = cross_covariance.T
    propagated[split:, split:] = step.decays[:, None] * with_parameters[split:] + np.diag(step.decay_sigmas**2)
    for first, factor in step.burn_factors:
        propagated[first : first + 6, first : first + 6] += factor @ factor.T
    return propagated


def propagate_covariance(covariance: Covariance, step: LinearStep) -> Covariance:
    if isinstance(covariance, Conventional):
        return Conventional(_propagate_matrix(covariance.matrix, step))
    return SquareRoot(_propagate_factor(covariance.factor, step))
