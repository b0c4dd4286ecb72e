"""Messages delivered as a bad day would: out of order, twice, late, and to a locator that dies."""

from dataclasses import replace

from locator import Locator

MS = 10**6


def standing(revisions):
    """The last revision of each event that is not withdrawn, in order of time."""
    last = {event.id: event for event in revisions}.values()
    return sorted((e for e in last if not e.withdrawn), key=lambda e: (e.time_ns, e.flag_ids))


def facts(events):
    """Which of its onsets an event is named after depends on which came first."""
    named = ({n for n in (e.id, *e.replaces) if "." not in n} for e in events)
    bare = (replace(event, id="", revision=0, replaces=()) for event in events)
    return list(zip(named, bare, strict=True))


def in_order(line, settings, messages):
    locator = Locator(line, settings)
    ordered = sorted(messages, key=lambda each: each.time_ns)
    return [event for each in ordered for event in locator.feed(each)] + locator.finish()


def runs_of(line, settings, messages, dice, journal=True):
    """Each run's revisions. A new run is sent every message again, since none has a receipt."""
    waiting, heard, runs, now_ns = dice.sample(messages, len(messages)), [], [], 0
    for is_last in [False] * dice.randint(0, 2) + [True]:
        locator, events = Locator(line, settings), []
        if journal:
            locator.resume(heard, [event for run in runs for event in run], now_ns)
        due = waiting + dice.sample(messages, min(2, len(messages)))
        dice.shuffle(due)
        for message in due if is_last else due[: dice.randint(0, len(due))]:
            now_ns += dice.choice([0, MS, 20 * MS, 900 * MS])
            events += locator.tick(now_ns) if dice.random() < 0.7 else []
            events += locator.feed(message, now_ns, postpone=dice.random() < 0.5)
            heard.append(message)
        runs.append(events + locator.finish() if is_last else events)
    return runs
