import asyncio
from contextlib import suppress

import pytest

from respd.tasks import race
from tests.support.virtual_time import run_virtual


def test_a_failure_ends_the_other_jobs_even_one_that_drops_a_cancel():
    async def deaf_once():
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(1000)
        await asyncio.sleep(1000)

    async def fails():
        await asyncio.sleep(1)
        raise KeyError

    async def scenario():
        with pytest.raises(KeyError):
            await race(deaf_once(), fails())
        return asyncio.get_running_loop().time()

    assert run_virtual(scenario()) < 2
