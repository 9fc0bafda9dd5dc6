"""Which luminosity each dataset stands for, and whether simulation and data agree on it."""

import itertools
import math
from collections.abc import Iterator, Mapping

from energypeak._config.eras import Era, total_luminosity
from energypeak._config.metadata import Metadata, nominal_datasets
from energypeak._results.cutflow import Cutflow

_AGREEMENT = 0.01  # eras are quoted to three digits


def own_luminosities(
    metadata: Mapping[str, Metadata], data: Mapping[str, tuple[int, int] | None], default: float | None
) -> dict[str, float | None]:
    """None stands for the analysis's, the `default`. `data` has the runs of each dataset of collisions.

    An alternative sample follows its nominal one. Where the analysis has no luminosity, simulation follows the data.
    """
    own = {name: given.luminosity for name, given in metadata.items()}

    def total(names: list[str]) -> float | None:
        stated = [Era(value, data.get(name)) for name in names if (value := own[name])]
        return total_luminosity(stated) if names and len(stated) == len(names) else None

    for name in sorted(metadata, key=lambda name: bool(metadata[name].variation_of)):
        if not own[name] and name not in data:
            own[name] = total(nominal_datasets(metadata, name)) or (None if default else total(list(data)))
    return own


def luminosity_warnings(cutflow: Cutflow, metadata: Mapping[str, Metadata]) -> Iterator[str]:
    records, default = cutflow.datasets, cutflow.settings.get("luminosity")
    data = [name for name, record in records.items() if record.role == "data"]
    simulated = {label: names for label, names in cutflow.processes().items() if records[names[0]].xsec_fb}
    used = [*data, *itertools.chain(*simulated.values())]
    if not (stating := [name for name in used if metadata[name].luminosity]):
        return
    for names in (data, *simulated.values()):
        if (lacking := [name for name in names if name not in stating]) and lacking != names:
            yield f"{lacking[0]}: it has no luminosity, unlike the datasets that it is added to. Give each its own."
            return
    if not (total := cutflow.luminosity_of(data or stating)):
        return
    if default and stating == used and not _agree(default, total):
        yield f"luminosity: the analysis's {default:g}/fb is not used. The datasets' own come to {total:g}/fb."
    if not default and stating != used and (pair := _unclear_pair(cutflow, data)):
        yield (
            f"The data's luminosity is taken to be {total:g}/fb, but '{pair[0]}' and '{pair[1]}' could be two eras "
            "or parts of one. Set the total as luminosity in the analysis."
        )
    for label, names in simulated.items():
        if not any(_agree(reading, total) for reading in _readings(cutflow, names)):
            yield (
                f"{label}: it is scaled to a luminosity of {cutflow.luminosity_of(names) or 1:g}/fb, and the rest to "
                f"{total:g}/fb. Add its missing eras under one process, or correct the luminosity."
            )


def _readings(cutflow: Cutflow, names: list[str]) -> Iterator[float]:
    """What a process's luminosity may be meant as. Equal ones may be two eras, and eras may lack a `process`."""
    yield cutflow.luminosity_of(names) or 1.0
    first = cutflow.datasets[names[0]]
    alike = [record for record in cutflow.datasets.values() if record.sample() == first.sample()]
    if eras := [Era(record.luminosity) for record in alike if record.luminosity and first.luminosity]:
        yield from (total_luminosity(eras), sum(era.luminosity for era in eras))


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_AGREEMENT)


def _unclear_pair(cutflow: Cutflow, data: list[str]) -> tuple[str, str] | None:
    """Runs tell eras from primary datasets. Without them, only unequal luminosities do."""
    for pair in itertools.combinations(data, 2):
        first, second = (Era(cutflow.datasets[name].luminosity or 0, cutflow.datasets[name].runs) for name in pair)
        if first.may_share_runs(second) and first.is_also(second) != bool(first.runs and second.runs):
            return pair
    return None
