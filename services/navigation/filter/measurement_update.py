"""The measurement update: all measurements of one time at once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from services.navigation.filter.covariance import as_kernel_arguments, form_for_update
from services.navigation.filter.innovations import Innovations, innovations_of
from services.navigation.filter.layout import LAST_MEASURED_S, MODULE_STATES
from services.navigation.filter.state import FilterState
from services.navigation.measurements.models import noise_sigmas, residuals_and_partials

_MOST_ITERATIONS = 12
_LINEARITY_TOLERANCE = 0.1  # of a measurement's sigma


class Update(NamedTuple):
    state: FilterState
    accepted: NDArray[np.bool_]
    normalised_residuals: Floats
    residuals: Floats  # post-fit
    all_innovations: Innovations
    accepted_innovations: Innovations | None


def measurement_update(prior: FilterState, rows: Floats, indices: Ints, gate: float) -> Update:
    """Reject outliers and update the state, relinearising until the measurements are linear over the correction."""
    mean = prior.mean
    residuals, partials = residuals_and_partials(rows, indices, mean)
    gaps_s = (prior.time_s - prior.health[:, LAST_MEASURED_S]).repeat(MODULE_STATES)
    sigmas = noise_sigmas(rows, indices, mean, *as_kernel_arguments(prior.covariance), gaps_s)
    for _ in range(_MOST_ITERATIONS):
        prior_covariance = form_for_update(prior.covariance, partials, sigmas)
        prior_residuals = residuals + partials.dot(mean - prior.mean)
        all_innovations = innovations_of(prior_residuals, partials, sigmas, prior_covariance)
        accepted, normalised = all_innovations.reject_outliers(gate)
        if not accepted.any():
            return Update(prior, accepted, normalised, prior_residuals, all_innovations, None)
        innovations = all_innovations
        if not accepted.all():
            innovations = innovations_of(
                prior_residuals[accepted], partials.rows(accepted), sigmas[accepted], prior_covariance
            )
        correction, covariance = innovations.posterior()
        mean = prior.mean + correction

        linear_residuals = prior_residuals - partials.dot(correction)
        previous_sigmas = sigmas
        residuals, partials = residuals_and_partials(rows, indices, mean)
        sigmas = noise_sigmas(rows, indices, mean, *as_kernel_arguments(covariance), gaps_s)
        nonlinearity = (np.abs(residuals - linear_residuals) + np.abs(sigmas - previous_sigmas)) / sigmas
        if nonlinearity[accepted].max() < _LINEARITY_TOLERANCE:
            break
    posterior = replace(prior, mean=mean, covariance=covariance)
    return Update(posterior, accepted, normalised, residuals, all_innovations, innovations)
