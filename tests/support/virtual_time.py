"""An event loop whose clock jumps to the next timer. For in-memory links only, never real ports."""

import asyncio
import selectors


class _JumpingSelector(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task is waiting and no timer is set"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._jumping = _JumpingSelector()
        super().__init__(self._jumping)
        # A month into a run, a float cannot tell times a nanosecond apart.
        self._clock_resolution = 1e-6

    def time(self):
        return self._jumping.now

    def run_in_executor(self, executor, function, *arguments):
        """Work meant for a thread runs at once, or the clock would run away from it."""
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def run_virtual(coroutine):
    """Run a coroutine in virtual time, and fail if it leaves a task behind."""

    async def checked():
        result = await coroutine
        assert asyncio.all_tasks() == {asyncio.current_task()}
        return result

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(checked())
