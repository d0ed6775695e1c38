"""NetCDF out, by the CF conventions."""

from pathlib import Path
from typing import Any

# Attributes that name other variables.
_REFERENCES = ("bounds", "climatology", "grid_mapping", "ancillary_variables", "coordinates")
_KEYED_REFERENCES = ("cell_measures", "formula_terms")  # as in "area: cell_area"
# A reader would mask estimates outside the range that the readings declared.
_OF_STORED_VALUES = ("valid_", "actual_range", "unpacked_valid_range", "_Unsigned")


def write_netcdf(data: Any, path: Path, *, std: bool = False) -> None:
    """A DataArray or a Dataset. With `std` its variables are marked as standard errors."""
    dataset = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "values")
    dataset = dataset.drop_encoding().copy().assign_attrs(Conventions="CF-1.10")
    for name, variable in dataset.variables.items():
        attrs = {k: v for k, v in variable.attrs.items() if not _dangles(k, v, dataset)}
        if name in dataset.data_vars:
            attrs = {k: v for k, v in attrs.items() if not k.startswith(_OF_STORED_VALUES)}
            attrs |= _as_standard_error(name, attrs) if std else {}
            if "grid_mapping" in attrs:  # or xarray would list it among the coordinates too
                variable.encoding["grid_mapping"] = attrs.pop("grid_mapping")
        elif name in dataset.dims and variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = None  # an axis may have no missing values
        if name in dataset.dims and hasattr(dataset.indexes[name], "month"):
            attrs = {"standard_name": "time", "axis": "T"} | attrs
        variable.attrs = attrs
    dataset.to_netcdf(path, engine="netcdf4")


def _dangles(key: str, value: Any, dataset: Any) -> bool:
    if key not in _REFERENCES + _KEYED_REFERENCES:
        return False
    names = (x.rstrip(":") for x in str(value).split() if key in _REFERENCES or x[-1] != ":")
    return not all(name in dataset.variables for name in names)


def _as_standard_error(name: str, attrs: dict[str, Any]) -> dict[str, str]:
    marked = {"long_name": f"standard error of {attrs.get('long_name', name)}"}
    if standard := str(attrs.get("standard_name", "")).split():
        marked["standard_name"] = f"{standard[0]} standard_error"
    return marked
