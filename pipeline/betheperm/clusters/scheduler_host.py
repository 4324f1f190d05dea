"""The address at which SLURM workers find their scheduler."""

import logging
import socket

import psutil
from distributed.utils import get_ip_interface

from betheperm.clusters.slurm_commands import SlurmError, call
from betheperm.errors import UserError

_log = logging.getLogger(__name__)


def _is_loopback(host: str) -> bool:
    return host.startswith("127.") or host in ("localhost", "::1")


def _advice() -> str:
    names = ", ".join(psutil.net_if_addrs())
    return f"Set dask.interface to one that compute nodes can reach. This machine has: {names}."


def _is_this_machine(name: str) -> bool:
    return _is_loopback(name) or name.partition(".")[0] == socket.gethostname().partition(".")[0]


def _which_nodes_are_here(partition: str | None) -> list[bool]:
    """For each node, whether it is this machine. The list is empty if SLURM does not say."""
    only = [f"--partition={partition}"] if partition else []
    try:
        listing = call("sinfo", "--Node", "--noheader", "--format=%n %o", *only)
    except SlurmError:
        return []
    return [any(map(_is_this_machine, names.split())) for names in listing.splitlines()]


def scheduler_host(interface: str | None, partition: str | None) -> str:
    """The address of an interface of this machine or, without one, that of its name.

    Parameters
    ----------
    interface
        Such as ``ib0``. Compute nodes need have none of that name.
    partition
        Where the workers will run, if that is known.

    Returns
    -------
    str
        An IPv4 address.

    Raises
    ------
    UserError
        If there is no such address, or the name's is loopback and every node is elsewhere.
    """
    name = socket.gethostname()
    try:
        host = get_ip_interface(interface) if interface else socket.gethostbyname(name)
    except (ValueError, OSError):
        raise UserError(f"{interface or name} has no IPv4 address here. {_advice()}") from None
    if interface or not _is_loopback(host):
        return host
    problem = (
        f"The host name {name} resolves to {host}, a loopback address that other machines cannot "
        f"reach. {_advice()}"
    )
    here = _which_nodes_are_here(partition)
    if here and not any(here):
        raise UserError(problem)
    if here and all(here):
        _log.info("workers connect over loopback (%s), since they run on this machine", host)
    else:
        _log.warning("%s", problem)
    return host
