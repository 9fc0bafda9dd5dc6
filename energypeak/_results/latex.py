"""A result as LaTeX tables that need no package."""

from collections.abc import Sequence

from energypeak._io.display import decimals_for
from energypeak._results.assumptions import assumptions, luminosity_of
from energypeak._results.error_table import (
    Entry,
    Row,
    digits_of,
    leading_keys,
    legend_of,
    quantities_of,
    source_rows,
    total_rows,
)
from energypeak._results.names import collisions, quantity_name
from energypeak._results.result import Result
from energypeak._results.values import Mass, Value

_ESCAPES = {letter: rf"\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",  # or a row that begins with it would be the argument of the row before
    "*": "{*}",
    "\n": " ",
    **{letter: f"${letter}$" for letter in "<>|"},
    **{
        letter: rf"$\{name}$"
        for letter, name in zip("±→χμτνγ", ("pm", "to", "chi", "mu", "tau", "nu", "gamma"), strict=True)
    },
}


def as_latex(result: Result) -> str:
    """What the result assumes, and its warnings, stand above the tables as comments."""
    notes = [f"Assumes: {text}" for text in assumptions(result)] + [f"Warning: {text}" for text in result.warnings]
    lines = [f"% {' '.join(note.split())}" for note in notes]
    lines += _values(result)
    keys = leading_keys(result)
    if sources := source_rows(result, keys):
        lines += _errors(result, keys, sources)
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(letter, letter) for letter in text)


def _table(caption: str, header: Sequence[str], *blocks: Sequence[Sequence[str]]) -> list[str]:
    body = [line for block in ([header], *blocks) for line in (*(" & ".join(row) + r" \\" for row in block), r"\hline")]
    tabular = [rf"\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}", r"\hline", *body, r"\end{tabular}"]
    return [
        "",
        r"\begin{table}",
        r"\centering",
        r"\renewcommand{\arraystretch}{1.3}",
        rf"\caption{{{caption}}}",
        *tabular,
        r"\end{table}",
    ]


def _caption(result: Result, text: str) -> str:
    # The errors of a simulation are those of its own events, whatever luminosity it is scaled to.
    at = collisions(None if result.simulated else luminosity_of(result), result.settings, "fb$^{-1}$")
    marks = [
        r"\textbf{Blinded.} " * result.blind,
        text,
        f", at {at}" * bool(at),
        ".",
        " Simulation." * bool(result.simulated),
    ]
    return "".join(marks)


def _value(quantity: Value) -> str:
    """As it prints, but with the numbers in mathematics."""
    words = quantity._text().replace("%", r"\%").replace("±", r"$\pm$").split()
    return " ".join(f"${word}$" if word[0] in "-<>" else word for word in words)


def _interval(quantity: Value) -> str:
    if not isinstance(quantity, Mass) or quantity.value is None or None in quantity.interval:
        return ""
    low, high = (f"{(end or 0) - quantity.value:+.{decimals_for(quantity.error)}f}" for end in quantity.interval)
    return f"${{}}^{{{high}}}_{{{low}}}$"


def _values(result: Result) -> list[str]:
    def name(key: str) -> str:
        return _escaped(quantity_name(key, result.settings))

    rows = {key: [name(key), _value(item), _interval(item)] for key, item in quantities_of(result).items()}
    if result.raw and "edge" in rows and result.edge and not result.edge.calibrated:
        rows["edge"][0] += " (uncalibrated)"
    masses = [rows.pop(key) for key in result.masses if key in rows]
    masses += [[name(key), f"{mass:g} (assumed)", ""] for key, mass in result.assumed.items()]
    header = ["Quantity", "Value [GeV]", rf"68\% interval{' (without syst)' * bool(result.systematics)}"]
    caption = _caption(result, f"{'Calibrated masses' if result.raw else 'Masses'} from energy peaks")
    return _table(caption, header, masses, list(rows.values()))


def _errors(result: Result, keys: Sequence[str], sources: Sequence[Row]) -> list[str]:
    quantities = quantities_of(result)

    def cell(entry: Entry, key: str) -> str:
        words = entry.text(digits_of(quantities[key])).split()
        return " ".join(f"${word}$" if word[0] in "+-" else word for word in words)

    def cells(row: Row) -> list[str]:
        return [_escaped(row.name), *(cell(row.entries[key], key) for key in keys)]

    header = ["Source", *(_escaped(quantity_name(key, result.settings)) for key in keys)]
    caption = _caption(result, f"Errors by source, in GeV{legend_of(sources)}")
    return _table(caption, header, [cells(row) for row in sources], [cells(row) for row in total_rows(result, keys)])
