"""[input]: which branches of a file to read."""

from typing import Literal

from energypeak._config.validation import Name, Table


class Input(Table):
    tree: Name | None = None
    jets: Name = "Jet"
    leptons: tuple[Name, ...] | None = None
    met: Name | None = None
    weight: Name | None = None
    scale_factors: tuple[Name, ...] = ()
    unseen: tuple[int, ...] = (1000022, 1000039)
    axis: Literal["energy", "log_energy"] = "energy"
