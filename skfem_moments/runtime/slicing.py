"""Cutting a range into pieces that fit the cache or the memory, or that threads can share."""

ROWS_PER_TASK = 4096
"""A thread takes so many rows of a tall block. Shorter products would not pay for handing them over."""
COLUMNS_PER_TASK = 64
"""A thread or a worker takes up to so many columns. Wider blocks are no faster in the sparse solves."""
POINTS_PER_TASK = 2**14
"""A thread takes so many points or sparse rows. With about 16 numbers each, they fit the cache."""
TILE = 2**16
"""So many values of a kernel are evaluated at once. They and their temporaries fit the cache."""

_NUMBERS_IN_CACHE = 2**18
"""So many numbers, 2 MB, stay in the cache of one core between the passes over them."""
_NUMBERS_AT_ONCE = 2**23
"""A temporary of so many numbers, 67 MB, makes products efficient and does not set the peak memory."""


def count_in_cache(numbers_each: int, least: int = 1) -> int:
    """How many rows or columns of this length fit the cache."""
    return max(_NUMBERS_IN_CACHE // max(numbers_each, 1), least)


def count_at_once(numbers_each: int, least: int = 1) -> int:
    """How many rows or columns of this length a temporary array may have."""
    return max(_NUMBERS_AT_ONCE // max(numbers_each, 1), least)


def slices(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into the fewest pieces of at most `size`, of about equal length."""
    pieces = -(-count // size)
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


def chunks(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into pieces of exactly `size`, and a last one with the rest."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
