import os
import subprocess
import sys

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pysemrobust.core.parallel import run_tasks
from pysemrobust.core.threads import _pools
from pysemrobust.errors import OptionError


def run(function, tasks, **options):
    return run_tasks(function, tasks, **{"n_jobs": None, "progress": False, "description": "work", **options})


def blas_pool_sizes(_=None):
    """Those of numpy and scipy. Another test may have loaded R, with a BLAS of its own."""
    ours = {pool.filepath for pool in _pools()}
    return {pool["num_threads"] for pool in threadpool_info() if pool["filepath"] in ours}


def test_workers_return_results_in_order():
    results = run(lambda task: (task, os.getpid()), range(20), n_jobs=2)
    assert [task for task, _ in results] == list(range(20))
    assert os.getpid() not in {pid for _, pid in results}


def test_an_active_joblib_configuration_decides_unless_n_jobs_is_given():
    def pids(**options):
        return set(run(lambda _: os.getpid(), range(4), **options))

    assert pids() == {os.getpid()}
    with joblib.parallel_config(n_jobs=2):
        assert os.getpid() not in pids()
        assert pids(n_jobs=1) == {os.getpid()}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signal masks")
def test_ctrl_c_reaches_this_process_but_not_its_workers():
    code = (
        "import signal; from pysemrobust.core.parallel import run_tasks;"
        "held = lambda _: signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, ());"
        "print(run_tasks(held, [1, 2], n_jobs=2, progress=None, description=''), held(0))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "[True, True] False\n", done.stderr


def test_a_back_end_that_cannot_stream_results_works_too():
    class Batched(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(backend=Batched(), n_jobs=2):
        assert run(abs, [-1, -2, -3]) == [1, 2, 3]


def test_tasks_run_on_one_blas_thread_and_the_setting_comes_back():
    run(abs, [1])
    with threadpool_limits(2, user_api="blas"):
        before = blas_pool_sizes()
        assert run(blas_pool_sizes, [0]) == [{1}]
        assert blas_pool_sizes() == before


def test_a_serial_run_imports_neither_joblib_nor_rich():
    code = (
        "import sys; from pysemrobust.core.parallel import run_tasks;"
        "run_tasks(abs, [1], n_jobs=None, progress=None, description='');"
        "print('joblib' in sys.modules, 'rich' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("False False\n", "")


def test_progress_counts_sizes_on_standard_error(capsys):
    run(abs, [1, 2], progress=True, sizes=[30, 12], description="[draws]")
    out, err = capsys.readouterr()
    assert out == ""
    assert "[draws]" in err
    assert "42/42" in err


def test_a_notebook_shows_progress_unasked(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    run(abs, [1, 2], progress=None)
    assert capsys.readouterr().err == "\rwork 0/2\rwork 1/2\rwork 2/2\n"


@pytest.mark.parametrize("n_jobs", [0, -2, 1.5, "2", True])
def test_bad_n_jobs_is_refused(n_jobs):
    with pytest.raises(OptionError, match="n_jobs="):
        run(abs, [1], n_jobs=n_jobs)


def test_bad_progress_is_refused():
    with pytest.raises(OptionError, match="progress="):
        run(abs, [1], progress="yes")
