"""As much of a container engine as the compose file needs, from Linux namespaces.

Each service has a network namespace on a shared bridge, finds the others by name, runs as its own user, and sees
the installed wheel and its volumes read-only. It has no image: the libraries are those of the tests.
"""

import os
import shlex
import shutil
import stat
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from tests.running import PATIENCE_SECONDS, ip
from twinref.core.codec.kernels import cache_folder

SUBNET = "198.51.100"


class Engine:
    """Use it inside `private_network()`, with a folder that other users can reach."""

    def __init__(self, folder, wheel, user, build_step):
        self.folder = folder
        self.addresses = {}
        self._containers = {}
        self._started = 0
        self._install(wheel, user, build_step)
        (folder / "hosts").write_text("")
        (folder / "nsswitch.conf").write_text("hosts: files\n")
        ip("link add bridge0 type bridge", f"address add {SUBNET}.1/24 dev bridge0", "link set bridge0 up")

    def _install(self, wheel, user, build_step):
        home = self.folder / "venv"
        venv.create(home, symlinks=True)
        install = ["--python", home / "bin/python", "install", "--quiet", "--no-deps", "--no-index", "-I", wheel]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
        (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
        cache = shutil.copytree(cache_folder(), self.folder / "cache")  # spares most of the compiling
        self._environment = {"PATH": f"{home}/bin:/usr/bin:/bin", "HOME": "/nonexistent", "TWINREF_CACHE": str(cache)}
        subprocess.run(shlex.split(build_step), env=self._environment, cwd="/", check=True)
        for path in [cache, *cache.rglob("*")]:
            os.chown(path, user, user)

    def start(self, name, service, program):
        """Each start gives the service a new address."""
        self._started += 1
        address, link = f"{SUBNET}.{self._started + 1}", f"port{self._started}"
        holder = self._make_namespaces(service)
        ip(f"link add {link} type veth peer name eth0 netns {holder.pid}", f"link set {link} master bridge0 up")
        inside = f"link set lo up\naddress add {address}/24 dev eth0\nlink set eth0 up"
        subprocess.run(
            ["nsenter", f"-t{holder.pid}", "--net", "ip", "-batch", "-"], input=inside, text=True, check=True
        )
        self.addresses[name] = address
        self._write_hosts()
        with (self.folder / f"{name}.log").open("a") as log:
            process = self._execute(holder, service, [program, *service["command"]], stdout=log, stderr=log)
        self._containers[name] = holder, service, process

    def is_healthy(self, name):
        holder, service, process = self._containers[name]
        assert process.poll() is None, (self.folder / f"{name}.log").read_text()
        form, *command = service["healthcheck"]["test"]
        assert form == "CMD"
        return self._execute(holder, service, command, stderr=subprocess.DEVNULL).wait() == 0

    def user_of(self, name):
        return Path(f"/proc/{self._containers[name][2].pid}").stat().st_uid

    def stop(self, name):
        """Returns the exit status after SIGTERM."""
        holder, _, process = self._containers.pop(name)
        process.terminate()
        try:
            return process.wait(PATIENCE_SECONDS)
        finally:
            process.kill()
            holder.communicate()
            del self.addresses[name]
            self._write_hosts()

    def close(self):
        for holder, _, process in self._containers.values():
            process.kill()
            process.wait()
            holder.communicate()

    def _write_hosts(self):
        entries = {"localhost": "127.0.0.1", **self.addresses}
        (self.folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in entries.items()))

    def _make_namespaces(self, service):
        """Returns a process that keeps them for as long as its standard input is open."""
        steps = [["mount", "--bind", self.folder / name, f"/etc/{name}"] for name in ("hosts", "nsswitch.conf")]
        for volume in service.get("volumes", []):
            source, target, mode = volume.split(":")
            steps.append(["mount", "--bind", "-o", mode, source, target])
        steps += _open_the_way_to({Path(sys.base_prefix), Path(sys.prefix)}, self.folder)
        script = " && ".join([*(shlex.join(map(str, step)) for step in steps), "echo ready", "exec cat"])
        command = ["unshare", "--net", "--mount", "sh", "-c", script]
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert holder.stdout.readline() == "ready\n"
        return holder

    def _execute(self, holder, service, command, **streams):
        user = service["user"]
        enter = [shutil.which("nsenter"), f"-t{holder.pid}", "--net", "--mount", f"-S{user}", f"-G{user}"]
        environment = self._environment | service.get("environment", {})
        command = [*enter, "env", "-C", service.get("working_dir", "/"), *command]
        return subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, **streams)


def _open_the_way_to(paths, scratch):
    """Mounts that let other users reach a Python which lies in a private folder, such as root's home."""
    aside, covers, back = [], {}, []
    for number, path in enumerate(path.resolve() for path in paths):
        if closed := [parent for parent in path.parents if not parent.stat().st_mode & stat.S_IXOTH]:
            aside.append(["mount", "--bind", "-o", "X-mount.mkdir", path, scratch / f"aside{number}"])
            covers[closed[-1]] = ["mount", "-t", "tmpfs", "cover", closed[-1]]
            back.append(["mount", "--bind", "-o", "X-mount.mkdir", scratch / f"aside{number}", path])
    return [*aside, *covers.values(), *back]
