"""A throw-away PostgreSQL cluster on loopback."""

import os
import pwd
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

from tests.support.live import HOST, PATIENCE_S, free_port, wait_until


class Cluster:
    def __init__(self, programs, folder, account):
        self.port = free_port()
        self._programs, self._folder, self._account = programs, folder, account
        self._server = None

    def _spawn(self, name, *arguments):
        with (self._folder / "log").open("ab") as log:
            command = [self._programs / name, "-D", self._folder / "data", *arguments]
            return subprocess.Popen(
                command, cwd=self._folder, stdout=log, stderr=log, **self._account
            )

    def make(self):
        options = ["-U", "respd", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        assert self._spawn("initdb", *options).wait() == 0, (self._folder / "log").read_text()

    def start(self):
        options = ["-h", HOST, "-p", str(self.port), "-k", "", "-F"]
        self._server = self._spawn("postgres", *options)
        wait_until(self._answers)

    def crash(self):
        """Without a checkpoint, and without a goodbye to its clients."""
        self._server.send_signal(signal.SIGQUIT)
        self._server.wait(PATIENCE_S)

    def address(self, database):
        return f"postgresql://respd@{HOST}:{self.port}/{database}"

    def query(self, database, text):
        with psycopg.connect(self.address(database), autocommit=True) as connection:
            cursor = connection.execute(text)
            return cursor.fetchall() if cursor.description else None

    def _answers(self):
        assert self._server.poll() is None, (self._folder / "log").read_text()
        try:
            return self.query("postgres", "SELECT 1")
        except psycopg.OperationalError:
            return False


@contextmanager
def postgres():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        pytest.skip("PostgreSQL is not installed")
    # Not under pytest's folder, which another user cannot enter.
    with tempfile.TemporaryDirectory(prefix="respd-postgres-") as folder:
        account = {}
        if os.getuid() == 0:  # which PostgreSQL refuses to run as
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        cluster = Cluster(found[-1].parent, Path(folder), account)
        cluster.make()
        cluster.start()
        try:
            yield cluster
        finally:
            cluster.crash()
