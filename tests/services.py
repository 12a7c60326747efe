"""Real servers on loopback, started by the tests that need them. A test skips where its server is absent."""

import importlib.util
import os
import secrets
import select
import shutil
import signal
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest

HOST = "127.0.0.1"


def free_port():
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def refusing_port():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind((HOST, 0))
        yield holder.getsockname()[1]


@contextmanager
def relay(port):
    """Gives a port that leads to `port`, and a list that grows with all that passes either way."""
    traffic = []

    def carry(client, *_):
        with suppress(OSError), socket.create_connection((HOST, port)) as server:
            while True:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(65536)):
                    return
                traffic.append(data)
                (server if source is client else client).sendall(data)

    with socketserver.ThreadingTCPServer((HOST, 0), carry) as listener:
        listener.daemon_threads = True
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        try:
            yield listener.server_address[1], traffic
        finally:
            listener.shutdown()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.02)
    return result


class Server:
    def __init__(self, command, port=None, **options):
        self.command, self.port, self.options = list(map(str, command)), port, options

    def start(self):
        self.log = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            self.command, stdout=self.log, stderr=self.log, start_new_session=True, **self.options
        )
        wait_for(self._listening)
        return self

    def kill(self, how=signal.SIGKILL):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, how)
        self.process.wait(60)
        self.log.close()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()

    def _listening(self):
        if self.process.poll() is not None:
            self.log.seek(0)
            pytest.fail(f"{self.command} ended: {self.log.read().decode()[-2000:]}")
        with socket.socket() as probe:
            return self.port is None or probe.connect_ex((HOST, self.port)) == 0


def _need(*modules):
    for module in modules:
        if importlib.util.find_spec(module) is None:
            pytest.skip(f"{module} is not installed")


@contextmanager
def postgres():
    """Gives a function that creates an empty database and returns its URL."""
    _need("psycopg")
    import psycopg

    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), *filter(None, [shutil.which("initdb")])]
    if not found:
        pytest.skip("PostgreSQL is not installed")
    programs, port, password = Path(found[-1]).resolve().parent, free_port(), "pw" + secrets.token_hex(8)
    base = f"postgresql://tester:{password}@{HOST}:{port}"
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder} | ({"user": "postgres"} if os.geteuid() == 0 else {})  # It refuses to be root.
        Path(folder, "password").write_text(password)
        if "user" in options:
            shutil.chown(folder, "postgres")
        create = [programs / "initdb", "data", "-U", "tester", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8"]
        subprocess.run(create, check=True, capture_output=True, **options)

        def ready():
            with suppress(psycopg.OperationalError):
                return psycopg.connect(f"{base}/postgres", autocommit=True)

        def new_database(options=""):
            admin.execute(f"CREATE DATABASE {(name := 'db' + secrets.token_hex(4))} {options}")
            return f"{base}/{name}"

        server = Server(
            [programs / "postgres", "-D", "data", "-h", HOST, "-p", port, "-k", ""], port, **options
        ).start()
        try:
            with wait_for(ready) as admin:
                yield new_database
        finally:
            server.kill(signal.SIGQUIT)


@contextmanager
def pgbouncer(url):
    """Gives the URL of a database behind a pool of sessions that are handed out a transaction at a time."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        pytest.skip("PgBouncer is not installed")
    direct, port = urlsplit(url), free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        Path(folder, "users").write_text(f'"{direct.username}" "{direct.password}"')
        Path(folder, "pool.ini").write_text(
            f"[databases]\n* = host={HOST} port={direct.port}\n"
            f"[pgbouncer]\nlisten_addr = {HOST}\nlisten_port = {port}\n"
            "unix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\npool_mode = transaction\n"
        )
        with Server([program, "pool.ini"], port, cwd=folder, **({"user": "postgres"} if os.geteuid() == 0 else {})):
            yield url.replace(f":{direct.port}/", f":{port}/")


def milvus(folder):
    _need("pymilvus", "milvus_lite")
    port, program = free_port(), Path(sys.executable).with_name("milvus-lite")
    server = Server([program, "server", "--data-dir", folder, "--host", HOST, "--port", port], port)
    server.uri = f"http://{HOST}:{port}"
    return server


@contextmanager
def dask(folder):
    """Gives the scheduler, with its `address` and its two `workers`."""
    _need("distributed")
    from distributed import Client

    port, program = free_port(), [sys.executable, "-m", "dask"]
    address = f"tcp://{HOST}:{port}"
    local = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
    worker = [*program, "worker", address, *local, "--nthreads", 1, "--no-nanny", "--local-directory", folder]
    with (
        Server([*program, "scheduler", *local, "--port", port], port) as scheduler,
        Server(worker) as first,
        Server(worker) as second,
    ):
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        scheduler.address, scheduler.workers = address, [first, second]
        yield scheduler
