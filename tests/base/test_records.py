"""Records become strict JSON, whatever types they hold."""

import math
from types import MappingProxyType

import numpy as np
import pytest

from respd.base.records import to_json


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ((1, 2.5, "a", None, True), '[1,2.5,"a",null,true]'),
        (np.float64(0.1), "0.1"),
        ([np.int64(3), np.bool_(False), np.float32(0.5)], "[3,false,0.5]"),
        ([math.nan, -math.inf, np.float64("inf")], "[null,null,null]"),
        (MappingProxyType({"b": 1}), '{"b":1}'),
    ],
)
def test_a_value_is_written_plainly(value, text):
    assert to_json({"a": value}) == f'{{"a":{text}}}'
