"""Connected components, without the half second that importing SciPy's takes."""


class Forest:
    """Disjoint sets of the numbers below `size`. The root of a set is its smallest member."""

    def __init__(self, size: int) -> None:
        self.parents = list(range(size))

    def root(self, member: int) -> int:
        parents = self.parents
        while parents[member] != member:
            parents[member] = parents[parents[member]]
            member = parents[member]
        return member

    def join(self, first: int, second: int) -> bool:
        """Whether the two were apart until now."""
        low, high = sorted((self.root(first), self.root(second)))
        self.parents[high] = low
        return low != high
