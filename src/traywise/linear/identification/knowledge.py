"""What is known before the data are seen, and how they are to be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from traywise.base.errors import InputError, suggest
from traywise.linear.model import LinearModel

METHODS = ("oe", "fir")
MOST_SOURCES = 60


@dataclass(frozen=True)
class Knowledge:
    """The arguments of ``identify`` that concern the model."""

    method: str
    prior: LinearModel | None
    signs: Mapping[str, Mapping[str, int]]
    integrating: Sequence[str] | None
    log_outputs: Sequence[str]
    max_order: int
    screen: bool
    same_sample: bool

    def check(self, sources: list[str], outputs: Sequence[str]) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method '{self.method}'. {suggest(self.method, METHODS)}")
        if self.max_order not in (1, 2, 3):
            raise InputError(f"the highest order must be 1, 2 or 3, but is {self.max_order}")
        if len(sources) > MOST_SOURCES:
            raise InputError(f"{len(sources)} inputs are more than the limit of {MOST_SOURCES}")
        for name in (*self.signs, *(self.integrating or ()), *self.log_outputs):
            if name not in outputs:
                raise InputError(f"'{name}' is not among the outputs. {suggest(name, outputs)}")
        for output, row in self.signs.items():
            for source, sign in row.items():
                if source not in sources:
                    raise InputError(f"'{source}' is not among the inputs. {suggest(source, sources)}")
                if sign not in (-1, 0, 1):
                    raise InputError(
                        f"the sign of '{output}' from '{source}' must be -1, 0 or 1, not {sign!r}"
                    )
        if self.prior and not (
            set(self.prior.outputs) & set(outputs) and set(self.prior.sources) & set(sources)
        ):
            raise InputError(
                f"the prior model, from {', '.join(self.prior.sources)} to {', '.join(self.prior.outputs)}, "
                "shares no channel with these inputs and outputs"
            )

    def prior_of(self, output: str, sources: Sequence[str]) -> LinearModel | None:
        """Return the prior's channels from those of ``sources`` that it has."""
        if self.prior is None or output not in self.prior.outputs:
            return None
        shared = [name for name in sources if name in self.prior.sources]
        return self.prior.select(inputs=shared, outputs=[output], disturbances=[]) if shared else None
