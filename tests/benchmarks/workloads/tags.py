"""The traits of a randomly drawn case."""


class Tags(list):
    """The name of a case's family, followed by each trait that it was given."""

    def __init__(self, family, rng):
        super().__init__([family])
        self._rng = rng

    def draw(self, trait, chance):
        """Give the case this trait with this chance, and say whether it got it."""
        drawn = bool(self._rng.random() < chance)
        if drawn:
            self.append(trait)
        return drawn
