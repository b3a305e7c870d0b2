"""Random choices that a replay must repeat years later.

They come from SHA-256, so that no version of Python or NumPy can change them.
"""

from collections.abc import Iterable
from hashlib import sha256


def _uniform(*key: object) -> float:
    digest = sha256(":".join(map(str, key)).encode()).digest()
    return int.from_bytes(digest[:8], "big") / 2**64


def draw(names: Iterable[str], count: int, seed: int, round_index: int) -> list[str]:
    """`count` of the names, each subset as likely as any other."""
    return sorted(names, key=lambda name: _uniform("withdraw", seed, round_index, name))[:count]


def binomial_removals(spare: int, failures: int, probability: float, seed: int) -> tuple[int, ...]:
    """R_j ~ Binomial(spare − earlier removals, probability); the last takes what is left."""
    removals = []
    for j in range(failures - 1):
        removals.append(sum(_uniform("binomial", seed, j, unit) < probability for unit in range(spare)))
        spare -= removals[-1]
    return (*removals, spare)
