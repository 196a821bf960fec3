"""What a simulated plant offers, be it rigorous or a matrix of transfer functions."""

from collections.abc import Mapping
from typing import Any, Protocol


class Plant(Protocol):
    """A plant that is marched sample by sample. Times are in minutes."""

    @property
    def time(self) -> float: ...

    def read(self) -> dict[str, float]:
        """Return the true value of every input, disturbance and output, each in its own unit."""

    def write(self, changes: Mapping[str, Any]) -> None:
        """Set signals (name: number in its unit) or, on a rigorous plant, paths ("feed.flow": "31 t/h")."""

    def advance(self, minutes: float) -> None:
        """March on. After a SolveError the plant is as it was before the call."""

    def snapshot(self) -> dict[str, Any]:
        """Return the whole state, fit for JSON."""

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Go back to a snapshot."""
