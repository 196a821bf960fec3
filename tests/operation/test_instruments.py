import math

import numpy as np
import pytest

from traywise.base.signals import Output, Signals
from traywise.operation import Instruments


def meter(noise=False, seed=0, sigma=0.0, **output):
    return Instruments(Signals({}, {"y": Output(noise=sigma, **output)}, {}), noise=noise, seed=seed)


def of_a_ramp(instruments, times):
    return [instruments.measure(time, {"y": float(time)})["y"] for time in times]


def test_a_dead_time_need_not_be_whole_samples():
    assert of_a_ramp(meter(delay=2.5), range(6)) == pytest.approx([0, 0, 0, 0.5, 1.5, 2.5])


def test_an_analyser_holds_each_result_until_the_next():
    assert of_a_ramp(meter(delay=2, period=3), range(12)) == [0, 0, 0, 0, 0, 3, 3, 3, 6, 6, 6, 9]


def test_noise_has_its_stated_size_follows_the_seed_and_is_held_with_the_result():
    def errors(**options):
        return (
            np.array(of_a_ramp(meter(sigma=0.3, period=2, **options), range(4000))) - np.arange(4000) // 2 * 2
        )

    noisy = errors(noise=True, seed=1)
    assert noisy.std() == pytest.approx(0.3, rel=0.05)
    assert np.array_equal(noisy[::2], noisy[1::2])
    assert np.array_equal(noisy, errors(noise=True, seed=1))
    assert not np.array_equal(noisy, errors(noise=True, seed=2))
    assert not errors().any()


def test_noise_never_makes_an_impurity_negative():
    instruments = meter(noise=True, sigma=5, log=True)
    assert min(instruments.measure(time, {"y": 1.0})["y"] for time in range(100)) > 0


def test_faults_and_their_end():
    instruments = meter()
    instruments.bias["y"] = 10
    assert of_a_ramp(instruments, [1]) == [11]
    instruments.faults["y"] = "frozen"
    assert of_a_ramp(instruments, [2, 3]) == [11, 11]
    instruments.faults["y"] = "missing"
    assert math.isnan(*of_a_ramp(instruments, [4]))
    instruments.faults.clear()
    assert of_a_ramp(instruments, [5]) == [15]
