"""Private network and mount namespaces, with a one-node SLURM or a caching mount inside."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from studies import wait_until

PACKAGES = "slurmctld slurmd slurm-client slurmdbd munge mariadb-server bindfs fuse3 iproute2"
NODE = socket.gethostname().partition(".")[0]


def require(*programs):
    """Skip, with the reason, where this cannot run. In CI that is a failure."""
    missing = [name for name in ("unshare", "nsenter", "ip", *programs) if not shutil.which(name)]
    reason = None
    if missing:
        reason = f"needs {', '.join(missing)} (Debian: {PACKAGES})"
    elif os.geteuid() or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        reason = "needs root, to make private network and mount namespaces"
    if reason:
        (pytest.fail if os.environ.get("BETHEPERM_NO_SKIPS") else pytest.skip)(reason)


@contextmanager
def background(command, **options):
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()


class Sandbox:
    def __init__(self, pid):
        self.pid = pid

    def prefix(self, folder="/"):
        return ["nsenter", f"--target={self.pid}", "--net", "--mount", f"--wdns={folder}"]

    def run(self, *command, check=True):
        words = [*self.prefix(), *map(str, command)]
        answer = subprocess.run(words, capture_output=True, text=True)
        assert not (check and answer.returncode), answer.stdout + answer.stderr
        return answer.stdout


@contextmanager
def _namespaces(*unshare):
    with background([*unshare, "sleep", "infinity"]) as holder:
        wait_until(lambda: Path(f"/proc/{holder.pid}/comm").read_text() == "sleep\n")
        yield Sandbox(holder.pid)


@contextmanager
def sandbox():
    """Its only network is its own loopback, and its mounts vanish with it."""
    with _namespaces("unshare", "--net", "--mount") as box:
        box.run("ip", "link", "set", "lo", "up")
        # The resolver offers IPv4 only if some address is not 127.0.0.1.
        box.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        yield box


class CachingView(Sandbox):
    def __init__(self, pid, folder):
        super().__init__(pid)
        self.folder = folder

    def look_for(self, *paths):
        self.run("stat", *paths, check=False)

    def forget(self):
        """As if the cache's time were up. A remount drops what the kernel remembers of names."""
        self.run("mount", "--internal-only", "-o", "remount", self.folder)


@contextmanager
def caching_view(box, folder):
    """Another machine on the network of `box`, which sees `folder` as an NFS client would.

    It remembers that a file is missing until it is told to forget, so that no test races a clock.
    """
    require("bindfs")
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs /dev/fuse")  # which no package can supply, so in CI too
    bindfs = ["bindfs", "-f", "-o", "negative_timeout=3600", folder, folder]
    with _namespaces(*box.prefix(), "unshare", "--mount") as machine:
        view = CachingView(machine.pid, folder)
        with background([*view.prefix(), *bindfs]):
            wait_until(lambda: "fuse" in view.run("findmnt", "--mountpoint", folder, check=False))
            yield view


class Slurm(Sandbox):
    """A sandbox with a SLURM in it.

    Its partitions are `main`; `urgent`, which preempts the jobs of `main` by cancelling them and
    those of `patient` by requeueing them; `closed`, which starts nothing; and `far`, whose one
    node is some other machine, and down.
    """

    def jobs(self, fields="%A", states="pending,running"):
        """The fields, in squeue's notation, of each job."""
        listing = self.run("squeue", "--noheader", f"--format={fields}", f"--states={states}")
        return listing.splitlines()

    def clear(self):
        self.run("scancel", "--user=root", check=False)
        wait_until(lambda: not self.run("squeue", "--noheader", check=False))

    def set_partition(self, name, state):
        self.run("scontrol", "update", f"PartitionName={name}", f"State={state}")

    def limit_submissions(self, most):
        """How many jobs may be in the queue, or -1 for any number. It needs accounting."""
        self.run("sacctmgr", "--immediate", "modify", "user", "root", "set", f"MaxSubmit={most}")
        shown = f"MaxSubmitJobs={most}(" if most > 0 else "MaxSubmitJobs= "
        wait_until(lambda: shown in self.run("scontrol", "show", "assoc_mgr", "flags=assoc"))

    def preempt(self):
        """Take the whole node from whatever runs on it."""
        self.run("srun", "--partition=urgent", "--exclusive", "true")


_CLUSTER = """\
ClusterName=test
SlurmctldHost={node}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
KillWait=2
MinJobAge={min_job_age}
DefMemPerCPU=100
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
NodeName={node} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000 Features=fast
NodeName=elsewhere Port=6900 CPUs=4 RealMemory=16000 State=DOWN
PartitionName=main Nodes={node} Default=YES
PartitionName=patient Nodes={node} PreemptMode=REQUEUE
PartitionName=urgent Nodes={node} PriorityTier=2
PartitionName=closed Nodes={node} State=DOWN
PartitionName=far Nodes=elsewhere
"""
_WITH_ACCOUNTING = """\
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePass={folder}/munge
AccountingStorageEnforce=limits
"""
_ACCOUNTING_DAEMON = """\
AuthInfo=socket={folder}/munge
DbdHost=localhost
DbdAddr=127.0.0.1
SlurmUser=root
PidFile={folder}/accounting.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
"""


def _write_private(path, text):
    path.touch(0o600)
    path.write_text(text)


def _start_munge(start, folder):
    _write_private(folder / "key", os.urandom(32).hex())
    files = {"socket": "munge", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
    options = (f"--{option}={folder / file}" for option, file in files.items())
    start("munged", "--foreground", "--force", *options)
    wait_until((folder / "munge").exists)


def _start_accounting(start, box, folder):
    require("slurmdbd", "mariadbd")
    _write_private(folder / "slurmdbd.conf", _ACCOUNTING_DAEMON.format(folder=folder))
    database = ["--no-defaults", "--user=root", f"--datadir={folder}/database"]
    database.append("--innodb-log-file-size=8M")
    box.run("mariadb-install-db", *database, "--auth-root-authentication-method=normal")
    start("mariadbd", *database, "--bind-address=127.0.0.1", f"--socket={folder}/database.socket")
    wait_until((folder / "database.socket").exists)
    start("slurmdbd", "-D")
    wait_until(lambda: "normal" in box.run("sacctmgr", "list", "qos", check=False))
    box.run("sacctmgr", "--immediate", "add", "cluster", "test")


@contextmanager
def slurm(accounting=False, min_job_age=300):
    """A SLURM of the test's own. It forgets a job no sooner than `min_job_age` s after its end."""
    require("slurmctld", "slurmd", "sbatch", "munged")
    with ExitStack() as stack:
        # Not under pytest's folder, whose path can be too long for a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        box = Slurm(stack.enter_context(sandbox()).pid)
        log = stack.enter_context((folder / "log").open("w"))

        def start(*daemon):
            stack.enter_context(background([*box.prefix(), *daemon], stdout=log, stderr=log))

        settings = _CLUSTER + (_WITH_ACCOUNTING if accounting else "")
        settings = settings.format(node=NODE, folder=folder, min_job_age=min_job_age)
        (folder / "slurm.conf").write_text(settings)
        # Job steps drop SLURM_CONF, so the settings have to be in their usual place.
        box.run("mount", "--bind", folder, "/etc/slurm")
        # As on Debian, the host's own name resolves to loopback.
        names = f"127.0.0.1 localhost {socket.gethostname()} {NODE}\n127.0.0.3 elsewhere\n"
        (folder / "hosts").write_text(names)
        box.run("mount", "--bind", folder / "hosts", "/etc/hosts")
        _start_munge(start, folder)
        if accounting:
            _start_accounting(start, box, folder)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: "idle" in box.run("sinfo", "--noheader", check=False))
        try:
            yield box
        finally:
            box.clear()
