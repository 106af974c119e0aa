"""Names for what users pass. Importing them loads neither JAX nor pandas."""

from collections.abc import Hashable, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, TypeAlias, Union

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import pandas as pd

Numbers: TypeAlias = ArrayLike
"""A number, nested sequences, or an array of any library."""
Columns: TypeAlias = Hashable | Sequence[Hashable]
"""The name of a column, or of several."""
Frequency: TypeAlias = Union[str, int, timedelta, "pd.offsets.BaseOffset", None]
