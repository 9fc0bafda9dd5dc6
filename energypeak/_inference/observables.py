"""The fitted peaks and edge, with their covariance."""

from dataclasses import dataclass

from energypeak._arrays import Array, errors_of


@dataclass(frozen=True)
class Observables:
    """The peaks in chain order, then the edge: the cascade fit's own, if there is one."""

    values: Array
    covariance: Array

    @property
    def errors(self) -> Array:
        return errors_of(self.covariance)
