"""Names for array types. The numbered ones also tell a `State` a field's precision and rank."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Singles = Annotated[Array, np.float32, 1]
Singles2 = Annotated[Array, np.float32, 2]
Singles3 = Annotated[Array, np.float32, 3]
Doubles = Annotated[Array, np.float64, 1]
Doubles2 = Annotated[Array, np.float64, 2]
Doubles3 = Annotated[Array, np.float64, 3]
Integers = Annotated[Array, np.int64, 1]
Complexes = Annotated[Array, np.complex128, 1]
Complexes2 = Annotated[Array, np.complex128, 2]
Complexes3 = Annotated[Array, np.complex128, 3]
