"""Sweeps on real processes, some of which are killed."""

import contextlib
import os
import signal
import socket
import subprocess
import sys

import pytest

import cmpsmanifold as cm
from cmpsmanifold._plugins import registry
from sweep_tools import PLUGIN, assert_same_table, is_alive, signers, wait_until

# Two chains, at a bond dimension at which a warm start changes the digits.
COUPLINGS = [1.0, 1.1, 1.2, 1.3, 1.4]
ARGUMENTS = {"coupling": COUPLINGS, "mean_particles": 3, "bond_dim": 3}
TRICKS = ("folder", "trick", "at")


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path, before = tmp_path_factory.mktemp("plugin") / "tricky.py", registry._registry.load().registered
    path.write_text(PLUGIN)
    cm.register(path)
    yield path
    registry._registry.registered = before


@pytest.fixture(scope="module")
def serial(plugin):
    return cm.sweep("tricky", workers=1, **ARGUMENTS)


@contextlib.contextmanager
def process(*arguments, **options):
    with subprocess.Popen([sys.executable, *arguments], text=True, **options) as started:
        try:
            yield started
        finally:
            started.kill()


def test_the_start_of_a_point_shows_in_its_digits(serial):
    """Otherwise equal tables would say nothing about the chains."""
    cold = cm.ground_state(cm.hamiltonian("tricky", coupling=1.1), mean_particles=3, bond_dim=3)
    assert serial["energy"][1] != cold.energy
    assert serial["energy"][1] == pytest.approx(cold.energy, rel=1e-2)


def test_two_workers_give_the_serial_table_though_one_is_killed(serial, tmp_path):
    table = cm.sweep("tricky", workers=2, folder=str(tmp_path), trick="die once", at=1.1, **ARGUMENTS)
    assert (tmp_path / "done").exists()
    assert_same_table(table, serial, but=TRICKS)
    assert table.result(2).hamiltonian == "tricky"
    assert len(signers(tmp_path)) >= 2
    assert not any(map(is_alive, signers(tmp_path)))


def test_a_point_that_kills_every_worker_fails_alone(plugin, tmp_path):
    arguments = {"coupling": [1, 2], "mean_particles": 3, "bond_dim": 1}
    with pytest.warns(cm.ConvergenceWarning):
        table = cm.sweep("tricky", workers=2, folder=str(tmp_path), trick="die", at=1, **arguments)
    assert table["status"].tolist() == ["failed", "converged"]
    assert "SIGKILL" in table["error"][0]


def test_an_unguarded_script_with_its_own_plugin(serial, tmp_path):
    script, first = tmp_path / "script.py", ARGUMENTS | {"coupling": COUPLINGS[:2]}
    script.write_text(f"{PLUGIN}\nprint(cm.sweep('tricky', workers=2, **{first})['energy'].tolist())")
    assert subprocess.check_output([sys.executable, script], text=True) == f"{serial['energy'][:2].tolist()}\n"


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 3)])
def test_a_run_that_is_ended_leaves_its_points_and_no_workers(plugin, serial, tmp_path, ending, status):
    run, output = tmp_path / "run.toml", tmp_path / "run.h5"
    run.write_text(
        f"hamiltonian = 'tricky'\n[solver]\nmean_particles = 3\nbond_dim = 3\n"
        f"[parameters]\ncoupling = {COUPLINGS}\nfolder = '{tmp_path}'\ntrick = 'hang'\nat = 1.2"
    )
    command = "-m", "cmpsmanifold", "sweep", run, "--plugin", plugin, "--workers", "2"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with process(*command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options) as running:
        wait_until(lambda: (tmp_path / "done").exists() and len(cm.load(output)) == 3)
        with pytest.raises(cm.FileError, match="in use by another run"):
            cm.sweep(run, output=output, overwrite=True)
        os.killpg(running.pid, ending)
        assert "Traceback" not in running.communicate(timeout=60)[1]
        assert running.returncode == status
    wait_until(lambda: not any(map(is_alive, signers(tmp_path))))
    assert cm.load(output)["coupling"].tolist() == [1.0, 1.1, 1.4]
    assert_same_table(cm.sweep(run, output=output, workers=1), serial, but=TRICKS)


# Everything listens on the loopback interface alone, and the status pages are shut at once.
SERVER = """
import asyncio, sys
from distributed import Scheduler, Worker

async def main(*scheduler):
    options = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    server = await (Worker(*scheduler, nthreads=1, **options) if scheduler else Scheduler(**options))
    server.http_server.stop()
    print(server.address, flush=True)
    await asyncio.wait_for(server.finished(), 600)

asyncio.run(main(*sys.argv[1:]))
"""


def test_a_dask_cluster_with_a_users_plugin_and_a_killed_worker(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    with contextlib.ExitStack() as stack:

        def start(*scheduler):
            environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
            started = stack.enter_context(process("-c", SERVER, *scheduler, stdout=subprocess.PIPE, env=environment))
            return started, started.stdout.readline().strip()

        scheduler, address = start()
        assert address.startswith("tcp://127.0.0.1:")
        workers = [start(address)[0] for _ in range(2)]
        table = cm.sweep("tricky", scheduler=address, folder=str(tmp_path), trick="die once", at=1.1, **ARGUMENTS)
        assert_same_table(table, serial, but=TRICKS)
        assert set(signers(tmp_path)) == {worker.pid for worker in workers}
        assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}

        quick, output = ARGUMENTS | {"coupling": [1, 2], "bond_dim": 1}, tmp_path / "run.h5"
        with distributed.Client(address, set_as_default=False) as client:
            assert cm.sweep("tricky", scheduler=client, **quick).converged
            assert client.status == "running"

        import dask

        with dask.config.set({"distributed.comm.timeouts.connect": "2s"}), pytest.raises(cm.CmpsError, match="cluster"):
            cm.sweep("tricky", scheduler=address, output=output, callback=lambda _: scheduler.kill(), **quick)
        assert len(cm.load(output)) == 1


def test_a_scheduler_that_does_not_answer(plugin, tmp_path):
    dask = pytest.importorskip("dask")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(cm.InputError, match="cannot reach the scheduler"):
            cm.sweep("tricky", scheduler=address, output=tmp_path / "run.h5", **ARGUMENTS)
    assert os.listdir(tmp_path) == []
