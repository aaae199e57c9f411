"""Three hosts on this machine, made of Linux namespaces, for nodes.py.

Each has its own name, network, home, temporary folder and shared memory. They share the installation and one
output folder. Their bridge lies in a network namespace of its own, which has no route to anywhere else. All of
it lies in a process namespace too, so that the kernel removes every process, link and mount when that ends.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from watched_job import WatchedJob

HOSTS = ("ash", "birch", "cedar")
LOGIN = "login"
"""Where the bridge is. It can start jobs, and runs no rank."""
_NETWORK = "192.0.2"
"""Set aside for examples, so that it is nobody's address."""
_SITE_VARIABLE = "THREE_HOSTS_SITE"
_UNSHARE = ["unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
_UNSHARE += ["--map-root-user"] * (os.geteuid() != 0)
_KEPT_VARIABLES = ("PATH", "LANG", "LD_LIBRARY_PATH", "OPENBLAS_CORETYPE")


def obstacle() -> str | None:
    """Why the hosts cannot be made here, if they cannot."""
    if missing := [tool for tool in ("unshare", "nsenter", "ip", "hostname") if not shutil.which(tool)]:
        return f"{missing[0]} is not installed"
    trial = "ip link add br0 type bridge && ip link add type veth && mount -t sysfs none /sys"
    done = subprocess.run([*_UNSHARE, "sh", "-c", trial], capture_output=True, text=True, timeout=60)
    return f"namespaces cannot be made: {done.stderr.strip()}" if done.returncode else None


def is_inside() -> bool:
    # The first process of a new namespace; a stray variable must not let us change the real network.
    return _SITE_VARIABLE in os.environ and os.getpid() == 1


def run_inside(command: Sequence[str], seconds: float) -> int:
    """Run a command in new namespaces, where it may make a `Site`. It is killed after that long."""
    with tempfile.TemporaryDirectory(prefix="vppdecomp-hosts-") as site:
        environment = os.environ | {_SITE_VARIABLE: site, "TMPDIR": site}
        try:
            return subprocess.run([*_UNSHARE, *command], env=environment, timeout=seconds).returncode
        except subprocess.TimeoutExpired:
            print(f"Gave up after {seconds:g} s.", file=sys.stderr)
            return 1


class Site:
    def __init__(self, open_mpi: bool) -> None:
        assert is_inside()
        self._root = Path(os.environ[_SITE_VARIABLE])
        self.shared, self.local = self._root / "shared", self._root / "local"
        """`local` has the same path on every host, and other content."""
        for name in ("shared", "local", "bin"):
            (self._root / name).mkdir()
        self._own = {"HOME": f"{self.local}/home", "TMPDIR": f"{self.local}/tmp"}
        self._name_hosts()
        _shell(f"ip link add eth0 type bridge; {self._setting_up(LOGIN)}")
        self._holders = {LOGIN: os.getpid()} | {host: self._make_host(host) for host in HOSTS}
        self._environment = self._own | self._mpi_settings(self._write_remote_shell(), open_mpi)

    def start(self, host: str, *command: object, environment: Mapping[str, str] | None = None) -> WatchedJob:
        entering = [*self._entering(host), f"--wd={self.shared}"]
        return WatchedJob([*entering, *command], self._environment | dict(environment or {}))

    def set_link(self, host: str, state: str) -> None:
        """Take a host's cable out of the bridge (`down`), or put it back (`up`)."""
        _shell(f"ip link set dev {host} {'nomaster' if state == 'down' else 'master eth0'}")

    def processes(self, host: str) -> list[str]:
        """The command lines of what runs there, whoever started it."""
        found, holder = [], self._holders[host]
        for process in Path("/proc").glob("[0-9]*"):
            try:
                if int(process.name) != holder and (process / "ns/uts").samefile(f"/proc/{holder}/ns/uts"):
                    found.append((process / "cmdline").read_text().replace("\0", " "))
            except OSError:
                continue  # it has ended
        return found

    def _name_hosts(self) -> None:
        """Names come from this list alone, so that no name server is asked."""
        lines = ["127.0.0.1 localhost", *(f"{_address(host)} {host}" for host in (LOGIN, *HOSTS))]
        files = {"hosts": "\n".join(lines), "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files"}
        for name, text in files.items():
            (self._root / name).write_text(text + "\n")
            if Path("/etc", name).exists():
                _shell(shlex.join(["mount", "--bind", str(self._root / name), f"/etc/{name}"]))

    def _setting_up(self, host: str) -> str:
        return (
            f"hostname {host}; ip link set lo up; ip address add {_address(host)}/24 dev eth0; "
            "ip link set eth0 up; mount -t sysfs none /sys; mount -t tmpfs none /dev/shm; "
            f"mount -t tmpfs -o mode=755 none {shlex.quote(str(self.local))}; "
            f"mkdir {shlex.join(self._own.values())}"
        )

    def _make_host(self, host: str) -> int:
        command = ["unshare", "--net", "--mount", "--uts", "sh", "-c", "echo; exec sleep infinity"]
        holder = subprocess.Popen(command, stdout=subprocess.PIPE)
        assert holder.stdout is not None and holder.stdout.readline()
        _shell(f"ip link add name {host} type veth peer name eth0 netns {holder.pid}")
        _shell(f"ip link set dev {host} master eth0 up")
        _shell(self._setting_up(host), _entering(holder.pid))
        return holder.pid

    def _entering(self, host: str) -> list[str]:
        return _entering(self._holders[host])

    def _write_remote_shell(self) -> Path:
        """Stands for ssh. Like that, it passes on none of the job's variables."""
        kept = {name: os.environ[name] for name in _KEPT_VARIABLES if name in os.environ}
        fresh = ["env", "-i", *(f"{name}={value}" for name, value in (kept | self._own).items())]
        lines = ["#!/bin/sh", "host=$1; shift", 'case "$host" in']
        for host in HOSTS:
            lines.append(f'{host}) exec {shlex.join([*self._entering(host), *fresh])} sh -c "$*" ;;')
        script = self._root / "bin" / "remote-shell"
        script.write_text("\n".join([*lines, "esac", "exit 255", ""]))
        script.chmod(0o755)
        return script

    def _mpi_settings(self, remote_shell: Path, open_mpi: bool) -> dict[str, str]:
        hostfile = self._root / "hostfile"
        hostfile.write_text("".join(f"{host}{' slots=1' * open_mpi}\n" for host in HOSTS))
        if not open_mpi:
            return {
                "HYDRA_HOST_FILE": str(hostfile),
                "HYDRA_LAUNCHER": "rsh",
                "HYDRA_LAUNCHER_EXEC": str(remote_shell),
                "UCX_TLS": "tcp,self",
                "FI_PROVIDER": "tcp",
            }
        # The launcher looks for its daemon beside itself.
        for link, program in {"mpiexec": "mpiexec.openmpi", "orted": "orted"}.items():
            if (found := shutil.which(program)) is None:
                sys.exit(f"{program} is missing; install Debian's openmpi-bin.")
            (self._root / "bin" / link).symlink_to(found)
        return {
            "MPI4PY_LIBMPI": "libmpi.so.40",
            "PATH": f"{self._root / 'bin'}{os.pathsep}{os.environ['PATH']}",
            "OMPI_MCA_orte_default_hostfile": str(hostfile),
            "OMPI_MCA_plm_rsh_agent": str(remote_shell),
            "OMPI_MCA_pml": "ob1",
            "OMPI_MCA_btl": "tcp,self",
        }


def _address(host: str) -> str:
    return f"{_NETWORK}.{(LOGIN, *HOSTS).index(host) + 1}"


def _entering(process: int) -> list[str]:
    return ["nsenter", f"--target={process}", "--net", "--mount", "--uts"]


def _shell(lines: str, entering: Sequence[str] = ()) -> None:
    subprocess.run([*entering, "sh", "-ec", lines], check=True, timeout=60)
