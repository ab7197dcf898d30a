import asyncio

from streamvol.runners.daemon import turns


async def test_others_run_between_any_two_turns_however_many_jobs_there_are(monkeypatch):
    monkeypatch.setattr(turns, "TURN_SECONDS", 0)
    log = []

    def work(item):
        log.append("work")
        return -item

    jobs = asyncio.gather(*(turns.in_turns(work, range(count)) for count in (0, 3, 5, 5)))
    while not jobs.done():
        log.append("tick")
        await asyncio.sleep(0)
    assert jobs.result() == [[-item for item in range(count)] for count in (0, 3, 5, 5)]
    assert "workwork" not in "".join(log)
