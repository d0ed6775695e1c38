"""Sites as GeoJSON points: RFC 7946."""

import json
from pathlib import Path
from typing import Any

from sensorsel.io._files import replacing


def write_points(table: Any, path: Path) -> None:
    """A feature for each row of a DataFrame with `lon` and `lat`; its other columns are properties.

    A row with no position has no geometry.
    """

    def feature(row: dict[str, Any]) -> dict[str, Any]:
        lon, lat, point = row.pop("lon"), row.pop("lat"), None
        if lon is not None and lat is not None:
            wrapped = lon if -180 <= lon <= 180 else round((lon + 180) % 360 - 180, 10)
            point = {"type": "Point", "coordinates": [wrapped, lat]}
        return {"type": "Feature", "geometry": point, "properties": row}

    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    collection = {"type": "FeatureCollection", "features": list(map(feature, rows))}
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(collection, allow_nan=False, indent=1, default=str) + "\n")
