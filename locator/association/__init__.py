"""Says which messages are one disturbance, what it followed, and what its id is.

    messages ─▶ onsets ─▶ bursts ─▶ sequences ─▶ segments ─▶ ids and revisions

Each step is a function of the messages alone. So their order, their delay and a restart change only
when an event is published, and never what it finally says. See docs/sequences.md.
"""
