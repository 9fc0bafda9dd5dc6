"""A real XRootD server on the loopback address, for tests and benchmarks."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path


class XRootDServer:
    """It serves the files in `store`, at `url`. It admits no other host than this one."""

    def __init__(self):
        # As root it has to run as another user, who cannot enter pytest's folders.
        self.folder = Path(tempfile.mkdtemp(prefix="xrootd"))
        self.folder.chmod(0o777)
        self.store = self.folder / "store"
        self.store.mkdir()
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"root://127.0.0.1:{self.port}//store"
        self.log = self.folder / "log"
        places = [f"{key} {self.folder}" for key in ("oss.localroot", "all.adminpath", "all.pidpath")]
        self.configure("all.export /store r/o", f"xrd.port {self.port}", "xrd.allow host 127.0.0.1", *places)
        self.starts = 0

    def configure(self, *lines):
        with (self.folder / "config").open("a") as config:
            config.writelines(f"{line}\n" for line in lines)

    def hand_over(self, path):
        """Give the server a file that only its owner may read."""
        if os.getuid() == 0:
            shutil.chown(path, "nobody")

    @property
    def is_running(self):
        return self.process.poll() is None

    def start(self):
        user = ["-R", "nobody"] if os.getuid() == 0 else []
        with self.log.open("a") as log:
            command = ["xrootd", "-I", "v4", *user, "-c", self.folder / "config"]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        self.starts += 1
        while self.is_running:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.05)
        raise RuntimeError(self.log.read_text())

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder)
