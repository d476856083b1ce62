import threading
from types import SimpleNamespace

import jax
import jax.numpy as jnp

from jaxnearnormal.sampling import while_waiting, with_current_settings
from jaxnearnormal.sampling.runtime.idle import compile_beside_chores


def compiling_until(event):
    return SimpleNamespace(lower=lambda: SimpleNamespace(compile=lambda: event.wait(10)))


def test_chores_are_done_once_innermost_first_inside_their_block_and_may_fail():
    done, finished = [], threading.Event()
    with while_waiting(lambda: done.append("outer"), finished.set):
        with while_waiting(lambda: 1 / 0, lambda: done.append("inner")):
            compile_beside_chores(compiling_until(finished))
            compile_beside_chores(compiling_until(finished))
        assert done == ["inner", "outer"]
    compile_beside_chores(None)
    assert done == ["inner", "outer"]


def test_another_thread_gets_this_ones_precision(dtype):
    found = []
    call = with_current_settings(lambda: found.append(jax.eval_shape(lambda: jnp.zeros(1)).dtype))
    thread = threading.Thread(target=call)
    thread.start()
    thread.join()
    assert found == [dtype]
