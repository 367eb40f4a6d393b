"""The swarm handlers, and one triangulation episode in plain numpy that shares no code with the product."""

import math

import numpy as np
from scipy.linalg import expm

from bus.budget import Budget
from messages.contracts import SWARM
from messages.errors import validate
from messages.swarm.tuning import SwarmTuning
from services.swarm.service import SERVICE

N = math.sqrt(3.986004418e14 / 42164000**3)
_SYSTEM = np.block(
    [[np.zeros((3, 3)), np.eye(3)], [np.diag([3 * N * N, 0, -N * N]), 2 * N * np.cross(np.eye(3), [0, 0, 1]).T]]
)
STEP = expm(60 * _SYSTEM)


def handled(kind, body, limit_s=600, **tuning):
    return SERVICE.handlers[kind](validate(SWARM.kinds[kind].request, body), SwarmTuning(**tuning), Budget(limit_s))


def guided(body):
    return handled("swarm.guide", body)


class PlainEpisode:
    """With the small sensor."""

    def __init__(self, positions, target_velocity, seed=0):
        self.agents, self.target = np.pad(np.array(positions, float), ((0, 0), (0, 3))), np.r_[0, 0, 0, target_velocity]
        self.random, self.steps = np.random.default_rng(seed), 0
        self.track, self.covariance = np.zeros(6), np.diag([100.0] * 3 + [1.0] * 3)

    @property
    def sun(self):
        return np.array([math.cos(self.steps * math.tau / 1440), -math.sin(self.steps * math.tau / 1440), 0])

    def step(self, dv):
        """Returns the bearings, their sigmas and the fix."""
        self.agents[:, 3:] += dv
        self.agents, self.target, self.steps = self.agents @ STEP.T, STEP @ self.target, self.steps + 1
        away = self.agents[:, :3] - self.target[:3]
        ranges = np.linalg.norm(away, axis=1)
        phases = np.arccos((away @ self.sun / ranges).clip(-1, 1))
        lit = (np.sin(phases) + (np.pi - phases) * np.cos(phases)) / np.pi
        electrons = 1.5e21 * 2 / 3 * 0.2 * (0.5 / ranges) ** 2 * lit * np.pi * 0.015**2 / 4 * 0.5 * 0.005 + 1e-9
        ratios = electrons / np.sqrt(electrons + 3600)
        detections = np.array([math.erfc((5 - ratio) / 2**0.5) / 2 for ratio in ratios])
        sigmas = np.where(
            phases > np.radians(150), 0.1, np.sqrt((25e-6**2 + (2e-4 / ratios) ** 2) / 600 / detections).clip(0, 0.1)
        )
        seen = self.random.normal(-away / ranges[:, None], sigmas[:, None])
        seen /= np.linalg.norm(seen, axis=1, keepdims=True)
        across = np.eye(3) - seen[:, :, None] * seen[:, None]
        return seen, sigmas, np.linalg.lstsq(across.sum(axis=0), np.einsum("ijk,ik->j", across, self.agents[:, :3]))[0]

    def filter(self, seen, sigmas):
        self.track, covariance = STEP @ self.track, STEP @ self.covariance @ STEP.T + 1e-6 * STEP[:, 3:] @ STEP[:, 3:].T
        point = self.track[:3]
        for _ in range(2):
            ranges = np.linalg.norm(point - self.agents[:, :3], axis=1)
            lines, weights = (
                (point - self.agents[:, :3]) / ranges[:, None],
                (sigmas < 0.1) / ((sigmas * ranges) ** 2 + 1e-8),
            )
            across = weights[:, None, None] * (np.eye(3) - lines[:, :, None] * lines[:, None])
            information = across.sum(axis=0)
            pull = np.einsum("ijk,ik->j", across, ranges[:, None] * seen) + information @ (point - self.track[:3])
            gain = covariance[:, :3] @ np.linalg.inv(np.eye(3) + information @ covariance[:3, :3])
            point = self.track[:3] + gain[:3] @ pull
        keep = np.eye(6) - gain @ information @ np.eye(3, 6)
        self.track, self.covariance = self.track + gain @ pull, keep @ covariance @ keep.T + gain @ information @ gain.T

    def request(self, seen, sigmas, present=None):
        agents = [
            {"name": f"a{k}", "position_rtn_m": state[:3].tolist(), "velocity_rtn_mps": state[3:].tolist()}
            | ({"bearing_rtn": seen[k].tolist(), "bearing_sigma_rad": sigmas[k]} if sigmas[k] < 0.1 else {})
            for k, state in enumerate(self.agents)
            if present is None or k in present
        ]
        return {"agents": agents, "sun_rtn": self.sun.tolist()}


def ring(radius_m, count=4):
    return [
        [0, radius_m * math.sin(math.tau * k / count), radius_m * math.cos(math.tau * k / count)] for k in range(count)
    ]
