"""The filter as a library, on numpy arrays: python filter_arrays.py

Four IMUs rest for two seconds, and are then carried east and back, with ten position fixes a second.
"""

import numpy as np

from arraynav.fusion import Array, Navigator, Settings, flag_names

RATE_HZ, FRAMES_A_FIX, FIX_STD = 500, 50, 0.02
random = np.random.default_rng(0)

places = [[0.02, 0.02, 0], [-0.02, 0.02, 0], [-0.02, -0.02, 0], [0.02, -0.02, 0]]
array = Array(places, accel_noise=0.04, gyro_noise=0.003, accel_bias=0.1, gyro_bias=0.01)

time_ns = np.arange(12 * RATE_HZ) * (10**9 // RATE_HZ)
moving = np.maximum(time_ns / 1e9 - 2, 0)
east = 1 - np.cos(2 * moving)
# Readings are (frames, 6, sensors): ax ay az in m/s2, then gx gy gz in rad/s. At rest, az reads +g.
readings = np.zeros((len(time_ns), 6, len(array)))
readings[:, 0] = np.where(moving > 0, 4 * np.cos(2 * moving), 0)[:, None]
readings[:, 2] = 9.81
readings += random.normal(size=readings.shape[1:]) * np.repeat([0.1, 0.01], 3)[:, None]  # biases
readings += random.normal(size=readings.shape) * np.repeat([0.04, 0.003], 3)[:, None]  # noise

navigator = Navigator(array, Settings(gravity=9.81))
blocks = []
for first in range(0, len(time_ns), FRAMES_A_FIX):
    navigator.add_fix(time_ns[first], random.normal([east[first], 0, 0], FIX_STD), FIX_STD)
    frames = slice(first, first + FRAMES_A_FIX)
    blocks.append(navigator.run(time_ns[frames], readings[frames]))
poses = np.concatenate(blocks)  # One row a frame, with named fields.

error = poses["position"] - np.outer(east, [1, 0, 0])
print("RMS error, m:", *np.sqrt(np.mean(error**2, axis=0)).round(4))
print("median deviation, m:", *np.median(poses["position_std"], axis=0).round(4))
print("flags at the end:", *flag_names(poses["flags"][-1]) or ["none"])
