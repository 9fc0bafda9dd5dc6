"""[truth]: which generator particles are the chain, for learning a detector's response."""

from energypeak._config.validation import Count, Table


class Truth(Table):
    # PDG codes without their signs. Left out, they are found from the decay tree.
    particles: tuple[Count, ...] | None = None  # one for each of chain.particles
    visible: tuple[Count, ...] | None = None  # one for each decay
