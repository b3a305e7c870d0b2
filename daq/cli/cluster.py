"""Sends joblib's work to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from analysis.errors import InputError
from daq.errors import RunError

CONNECT_S = 10


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise RunError('--scheduler needs Dask: install sunsoak with pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=CONNECT_S)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}") from None
    with client, parallel_config(backend="dask"):
        yield
