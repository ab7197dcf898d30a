from streamvol.runners.shared.checkpoint_schedule import CheckpointSchedule


def spend(schedule, size_bytes=100, journal_bytes_per_byte=2):
    saved = []
    schedule.spend(lambda unit: saved.append(unit) or size_bytes, journal_bytes_per_byte)
    for unit in saved:
        schedule.mark_saved(unit)
    return saved


def test_the_journal_is_needed_from_the_oldest_entry_that_a_unit_lacks():
    schedule = CheckpointSchedule()
    for position, units in ((3, "A"), (7, "BA"), (8, "C")):
        schedule.advance(position, 10, units)
    assert (schedule.needed_position, schedule.journal_bytes, schedule.unsaved_since(7)) == (
        3,
        30,
        ["A", "B"],
    )
    schedule.mark_saved("A")
    assert (schedule.needed_position, schedule.journal_bytes) == (7, 20)
    for unit in "BC":
        schedule.mark_saved(unit)
    assert (schedule.needed_position, schedule.journal_bytes) == (9, 0)


def test_units_take_turns_at_the_pace_that_the_journal_pays_for():
    schedule, saved = CheckpointSchedule(slack_bytes=250), []
    for position in range(1, 103):
        schedule.advance(position, 100, "ABCD")
        saved += spend(schedule)
        assert saved if position > 2 else not saved
    assert saved == list("ABCD" * 13)[:50]  # 100 entries beyond the slack, at two for each checkpoint
