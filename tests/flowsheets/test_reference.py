"""Other people's results, and random columns."""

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


@pytest.mark.parametrize("seed", [0, 3, 6, 20, 22, *(pytest.param(s, marks=SLOW) for s in range(23, 43))])
def test_a_random_column_converges_from_its_flows_its_purities_and_its_duties(seed, benchmark_script):
    convergence = benchmark_script("convergence")
    assert [trial.error for trial in convergence.trials(convergence.random_column(seed))] == [None] * 3
