"""Calls a build of the kernels with every argument spoilt in every way. `test_sanitizers.py` runs this.

A kernel may refuse its input, but must not read or write outside its arrays, or do what C leaves undefined.
"""

import importlib.util
import math
import sys
import warnings

import numpy as np

FLOATS = (math.nan, math.inf, -math.inf, 0.0, -1.0, 1e-300, 1e12, 1e300, -1e300)
INTEGERS = (-1, 0, 2**31, 2**62, -(2**63))


def good_calls(count):
    random = np.random.default_rng(0)

    def doubles(length, low=-2.0, high=2.0):
        return random.uniform(low, high, length)

    def integers(length, high=1):
        return random.integers(0, high, length)

    def octets(length, high=1):
        return random.integers(0, high, length).astype(np.uint8)

    def places(length=count):
        return doubles(2 * length).view(complex)

    def points():
        return places(), doubles(count)

    def patches():
        return places(), np.exp(1j * doubles(count))

    ranges, cloud = doubles(count, 0.1, 9.0), doubles(3 * count).astype(np.float32).view(np.uint8)
    ends = doubles(360), doubles(360), octets(360), integers(360)
    traced = doubles(count), octets(count), integers(count)
    starts = np.sort(integers(722, count + 1)).astype(np.int32)
    buckets = doubles(4 * count + 16, 0.0, 360.0).astype(np.float32), starts, np.array([-30.0, 0.03])
    rows = np.arange(4.0), doubles(12), doubles(48), doubles(4, 0.0, 0.3), doubles(3, 0.0, 0.1), doubles(3, 0.0, 0.1)
    profile, flat = (integers(count, 6), ranges, 0.01 * doubles(count)), np.zeros((2, 6))
    image, packing = (*points(), integers(count), integers(count), integers(2)), (1, count, 12 * count, 12, 4, 0, 4, 8)
    probing, linearised = (0.1, 0.06, 24, 0.05, 0.03, 0.006, 0.1, 0.0), (18, 21, 75, 60, 15, 15, 3, 180, 60)
    return {
        "align": (*patches(), *patches(), np.zeros(22), 0.2, 0.02, 0.01),
        "boxes": (places(), integers(count, 9), places(9), doubles(9)),
        "lines": (doubles(5 * count), places(5 * count), places(2 * count), doubles(3 * count), 0.85, 0.001),
        "cluster": (places(), integers(count), 0.01),
        "columns": (integers(count, 360 * 360), ranges, octets(count, 5), *ends, 0.2),
        "distinct": (*points(), octets(count), 0.02, 0.05),
        "ground": (*profile, *flat, doubles(count), doubles(18), 0.0, 0.15, 0.04),
        "nearest": (*points(), *points(), integers(count), 0.05, 0.01),
        "outline": (places(6), places(), doubles(count)),
        "probes": (*rows[1:3], places(4) / 5, places(), places(25 * count + 48), integers(1), *probing),
        "project": (cloud, doubles(12), *image, *packing, 100.0),
        "smooth": (ranges, doubles(count), 0.01, 0.01, 0.025),
        "aim": (*points(), octets(count, 2), *(part.copy() for part in buckets), 0.0, 0.0, 0.3),
        "trace": (*buckets, *points(), *traced, 0.0, 0.0, 0.3, 0.02, 0.01, 0.03, 0.05),
        "patches": (np.sort(places()), places(), places(), integers(1), 0.2, 0.05, 0.03),
        "weaken": (
            doubles(13 * count),
            doubles(count),
            octets(count, 64),
            integers(count, 3),
            octets(count, 2),
            octets(count),
            *doubles(16),
        ),
        "strengthen": (
            doubles(13 * 9),
            integers(count, 10) - 1,
            *points(),
            integers(count, 4),
            doubles(13 * count),
            *doubles(7),
        ),
        "merge": (
            doubles(13 * count),
            octets(count, 2),
            doubles(13 * count),
            doubles(26 * count),
            integers(1),
            0.02,
            0.05,
        ),
        "wedges": (np.sort(doubles(count)), ranges, octets(count, 2), places(), octets(count), *doubles(7, 0.0, 1.0)),
        "sweep": (*rows, places(8) / 5, *[places()] * 2, np.zeros(1), doubles(count), 4, 0.1, 0.5, -9.0, 0, 1),
        "gauge": (*rows[1:4], doubles(9), doubles(3)),
        "envelope": (doubles(3 * count), doubles(6 * count), doubles(3), doubles(12 * count), doubles(count), 0.1, 1),
        "means": (
            np.sort(doubles(9)),
            np.sort(doubles(count)),
            doubles(2 * count),
            doubles(6),
            doubles(2),
            doubles(16),
            doubles(16),
            *doubles(7, 0.0, 1.0),
        ),
        "simulate": (
            doubles(2 * 11),
            doubles(4),
            doubles(3 * count + 3),
            octets(3, 2),
            doubles(2 * count),
            doubles(11 * count),
            2,
            2,
        ),
        "manoeuvres": (
            doubles(12 * count),
            doubles(15 * count),
            doubles(3),
            doubles(3),
            doubles(24 * count),
            0.1,
            0.02,
        ),
        "interpolate": (np.sort(doubles(60)), doubles(count), doubles(2 * count), 15, 20),
        "travel": (doubles(3), doubles(3 * count), doubles(3 * count + 3), 0.1),
        "rates": (doubles(3 * count + 3), doubles(3 * count), 0.1),
        "ways": (doubles(12 * count), places(), 0.1, 0.2, 0.03, 0.001),
        "brake": (doubles(4 * count, 0.0), doubles(30), doubles(7), doubles(7 * count), 0.025, 4, 10, 1),
        "deviations": (*map(doubles, linearised), 0.1, 2.5, 1),
        "tube": (*map(doubles, (15, 60, 15, 3, 3, 18, 144, 6, 15, 15, 10)), 0.1, 0.5, 0.02, 0.01, 0.01, 0.01, 0),
    }


def spoilt(value):
    if not isinstance(value, np.ndarray):
        yield from FLOATS
        return
    unaligned = np.zeros(value.nbytes + 1, np.uint8)[1:].view(value.dtype)
    yield from (value[:0].copy(), value[:-1].copy(), np.tile(value, 3), unaligned, value[::2], value.astype(np.float16))
    for extreme in {"f": FLOATS, "c": FLOATS, "i": INTEGERS, "u": (0, 255)}[value.dtype.kind]:
        for stride in (1, 7):
            changed = value.copy()
            changed[::stride] = np.array(extreme).astype(value.dtype)
            yield changed


def main(library):
    warnings.simplefilter("ignore")  # of the casts
    specification = importlib.util.spec_from_file_location("_loops", library)
    loops = importlib.util.module_from_spec(specification)
    calls, refused = good_calls(100), 0
    assert set(calls) == {name for name in dir(loops) if not name.startswith("_")}
    for name, arguments in (*good_calls(0).items(), *good_calls(20_000).items()):
        getattr(loops, name)(*arguments)
    for name, arguments in calls.items():
        for index, argument in enumerate(arguments):
            for value in spoilt(argument):
                fresh = [one.copy() if isinstance(one, np.ndarray) else one for one in arguments]
                try:
                    getattr(loops, name)(*fresh[:index], value, *fresh[index + 1 :])
                except ValueError:
                    refused += 1
    print(f"{refused} calls were refused")


if __name__ == "__main__":
    main(sys.argv[1])
