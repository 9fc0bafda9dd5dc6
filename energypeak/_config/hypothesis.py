"""[hypothesis]: the check of the assumed decay. It changes nothing that is filled or fitted."""

from energypeak._config.validation import Table


class Hypothesis(Table):
    check: bool = True
