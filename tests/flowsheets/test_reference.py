"""Other people's results."""

import pytest

SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "name",
    [
        "debutanizer-idaes-dwsim",
        "depropanizer-vapour-distillate",
        "side-stripper",
        "vapour-side-draw",
        "skogestad-column-a",
        "propylene-propane-vle",
        pytest.param("population", marks=SLOW),
    ],
)
def test_a_published_problem_is_within_its_tolerance(name, reference, benchmark_script):
    checks = benchmark_script("validation").checks(reference(f"columns/{name}.json"))
    assert checks
    assert [check for check in checks if not check.passed] == []
