import pytest

from traywise.base.case import load_case


@pytest.fixture
def mixer():
    """Return a maker of variants of a small linear case: two lags, two inputs and a disturbance."""
    case = load_case(
        {
            "format": 1,
            "name": "mixer",
            "inputs": {
                "hot": {"unit": "t/h", "min": 0, "max": 20, "max_move": 1},
                "cold": {"unit": "t/h", "min": 0, "max": 20, "max_move": 1},
            },
            "disturbances": {"load": {"unit": "t/h"}},
            "outputs": {
                "warmth": {"min": 40, "max": 60, "noise": 0.1},
                "level": {"unit": "%", "min": 20, "max": 80},
            },
            "plant": {
                "operating_point": {"hot": 10, "cold": 10, "warmth": 50, "level": 50},
                "transfer_functions": {
                    "warmth": {
                        "hot": {"gain": 3, "lags": [10], "delay": 2.5},
                        "cold": {"gain": -2, "lags": [8]},
                        "load": {"gain": 5, "lags": [15]},
                    },
                    "level": {"hot": {"gain": 2, "lags": [5]}, "cold": {"gain": 2, "lags": [5]}},
                },
            },
            "control": {"sample_time": 2},
        }
    )

    def variant(*events, duration=200, scenario=None, **sections):
        only = {"name": "test", "duration": duration, "events": list(events), **(scenario or {})}
        return case.merged({"scenarios": [only], **sections})

    return variant
