"""The netCDF file. ``docs/saving.md`` describes its format."""

import hashlib
import io
import json
import os
import sys
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from bayes_ss.aliases import Array
from bayes_ss.atomic import write_whole
from bayes_ss.errors import DataError, ModelError, ModelWarning, shown
from bayes_ss.storage.stored import StorableModel, Stored
from bayes_ss.version import __version__

if TYPE_CHECKING:
    import h5py
    import xarray as xr

FORMAT = 1
# HDF5 checks only some of its bytes, and can hang on others. It ignores what follows its end.
_SEAL = b"bayes_ss sha256:"
_SEAL_SIZE = len(_SEAL) + 32
_HDF5 = b"\x89HDF\r\n\x1a\n"


class Saveable(Stored):
    """A result that can be a file of its own."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which ``bs.load`` reads.

        Parameters
        ----------
        path : str or path
            The file. An old one is replaced atomically: a write that fails, as on a full disk,
            raises ``OSError`` and leaves it as it was.

        Examples
        --------
        >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(bs.datasets.load("nile"))
        >>> fit.forecast(3).save("forecast.nc")
        >>> len(bs.load("forecast.nc").mean)
        3
        """
        write_whole(_as_path(path), as_bytes(self))

    def _public_groups(self) -> Mapping[str, "xr.Dataset"]:
        """Datasets for ArviZ and other readers of netCDF."""
        return {}


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path must name a file, not be {shown(path)}.")
    return Path(path).expanduser()


def _portable(dataset: "xr.Dataset") -> "xr.Dataset":
    """With the names, labels and attributes that netCDF allows. The originals are kept apart."""
    import xarray as xr

    from bayes_ss.storage.codec import plain_attributes

    def name_of(key: Any) -> str:
        return str(key).replace("/", "_")

    def converted(variables: Any) -> dict[str, Any]:
        found = {}
        for key, item in variables.items():
            values = item.to_numpy()
            if values.dtype.kind not in "biufmM":
                values = np.array([str(v) for v in values.ravel()], object).reshape(values.shape)
            found[name_of(key)] = tuple(map(name_of, item.dims)), values
        return found

    attributes = plain_attributes(dataset.attrs)
    return xr.Dataset(converted(dataset.data_vars), converted(dataset.coords), attributes)


def _checksum(file: BinaryIO, size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    while chunk := file.read(min(size - file.tell(), 1 << 20)):
        digest.update(chunk)
    return digest.digest()


def as_bytes(result: Saveable) -> bytes:
    """The file's contents. They are made in memory, since HDF5 crashes when a write fails."""
    import xarray as xr

    from bayes_ss.storage.codec import Encoder

    groups = {name: _portable(dataset) for name, dataset in result._public_groups().items()}
    encoder = Encoder(groups)
    tree = encoder.encode(result)
    attributes = {
        "bayes_ss_format": FORMAT,
        "bayes_ss_version": __version__,
        "model": json.dumps(encoder.model),
        "result": json.dumps(tree, separators=(",", ":")),
    }
    own = {name: (f"{name}_index", array) for name, array in encoder.arrays().items()}
    groups |= {"/": xr.Dataset(attrs=attributes), "bayes_ss": xr.Dataset(own)}
    file = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(file, engine="h5netcdf")
    size = file.seek(0, os.SEEK_END)
    file.write(_SEAL + _checksum(file, size))
    return file.getvalue()


def _damaged(path: Path, cause: str) -> DataError:
    return DataError(f"{path} is damaged: {cause}. Restore a copy, or fit and save again.")


def _verify(file: BinaryIO, path: Path) -> None:
    """A file that another program has rewritten has no seal, and is taken as it is."""
    start = file.read(len(_HDF5))
    size = os.fstat(file.fileno()).st_size - _SEAL_SIZE
    file.seek(max(size, 0))
    seal = file.read()
    if seal.startswith(_SEAL) and seal[len(_SEAL) :] != _checksum(file, size):
        raise _damaged(path, "its contents do not match their checksum")
    if start != _HDF5:
        raise DataError(f"{path} is not a file that bayes_ss saved, or its start is damaged.")


def _attribute(file: "h5py.File", name: str) -> Any:
    value = np.ravel(file.attrs[name])[0]
    return value.decode() if isinstance(value, bytes) else value


def _read(file: "h5py.File", path: Path, model: StorableModel | None) -> Any:
    from bayes_ss.storage.codec import Decoder

    if "bayes_ss_format" not in file.attrs:
        raise DataError(f"{path} is a netCDF or HDF5 file, but bayes_ss did not save it.")
    if (found := int(_attribute(file, "bayes_ss_format"))) > FORMAT:
        raise DataError(
            f"{path} has format {found}, which is newer than the {FORMAT} that bayes_ss "
            f"{__version__} reads. Upgrade bayes_ss."
        )

    @cache
    def variable(name: str) -> Array:
        return np.ravel(file[name])

    stored, tree = (json.loads(_attribute(file, name)) for name in ("model", "result"))
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # given when it was built
        decoder = Decoder(variable, stored, model)
    return decoder.decode(tree)


def load(path: str | os.PathLike[str], *, model: StorableModel | None = None) -> Any:
    """Read what ``save`` wrote. No code in the file is run, since it holds none.

    Parameters
    ----------
    path : str or path
        The file.
    model : Model, optional
        The model as it was fitted. It is needed only if it used your own functions or classes.

    Returns
    -------
    Fit, Posterior, Forecast or another result
        Of the class that was saved.

    Examples
    --------
    >>> fit = (bs.LocalLevel() + bs.Irregular()).fit(bs.datasets.load("nile"))
    >>> fit.save("nile.nc")
    >>> bs.load("nile.nc").params == fit.params
    True
    """
    import h5py

    package = sys.modules["bayes_ss"]
    for name in package.__all__:  # a class is known to storage once it has been imported
        getattr(package, name)
    path = _as_path(path)
    if path.is_dir():
        raise DataError(
            f"{path} is a folder. Give the file that save wrote, such as its fit.nc. The output "
            "of fit_many is read with pd.read_parquet."
        )
    with open(path, "rb") as handle:
        _verify(handle, path)
        try:
            with h5py.File(handle, "r") as file:
                return _read(file, path, model)
        except (DataError, ModelError):
            raise
        except KeyError as error:
            raise DataError(
                f"{path} is damaged, or is from a newer bayes_ss than {__version__}: it needs "
                f"{error}. Upgrade bayes_ss, or restore a copy."
            ) from error
        except (OSError, RuntimeError, TypeError, ValueError, IndexError, AttributeError) as error:
            raise _damaged(path, str(error).partition("\n")[0]) from error
