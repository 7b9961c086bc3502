"""Results as one strict JSON object."""

import json
from typing import Any

import numpy as np
import pandas as pd


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def to_json(content: dict[str, Any]) -> str:
    """Tables become lists of rows."""
    return json.dumps(_plain(content), allow_nan=False)
