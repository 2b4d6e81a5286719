"""Still, walking or running, from the size of the acceleration alone.

The length of a vector does not change when the sensor is turned, so neither does the result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from k9_models.arrays import Floats, Ints
from k9_models.motion.filtering import band, by_second, fill_gaps

# Hard panting stays under the first; a gait with a flight phase is over the second.
WALKING_G, RUNNING_G = 0.13, 0.72
_NAMES = np.array(["still", "walking", "running"])
_STEADY_S = 5


class Activities(NamedTuple):
    """For the second that starts at `time_s`. Where the record has a gap: "" and NaN."""

    time_s: Ints
    activity: NDArray[np.str_]
    intensity_g: Floats


def intensity_g(rows: Floats, fs_hz: float) -> Floats:
    """For each second, the root mean square of the acceleration from 0.7 to 12 Hz."""
    if len(rows) < fs_hz:
        return np.zeros(0)
    whole, known = fill_gaps(rows[:, :3])
    power = by_second((band(whole, fs_hz, 0.7, 12) ** 2).sum(axis=1), fs_hz)
    return np.where(
        by_second(known.astype(np.float64), fs_hz) > 0.7, np.sqrt(np.maximum(power, 0)), np.nan
    )


def classify(rows: Floats, fs_hz: float) -> Activities:
    """A shake or a stumble of a second or two does not change the activity."""
    intensity = intensity_g(rows, fs_hz)
    known = np.isfinite(intensity)
    names = np.full(len(intensity), "", _NAMES.dtype)
    steady = ndimage.median_filter(intensity[known], _STEADY_S, mode="mirror")
    names[known] = _NAMES[np.digitize(steady, (WALKING_G, RUNNING_G))]
    return Activities(np.arange(len(intensity)), names, intensity)
